import type * as Module from '../dist/fetch.js' with { 'resolution-mode': 'import' };

export type AuthorizedRequest<Req extends Request = Request> = Module.AuthorizedRequest<Req>;
export type FetchEnforcer = Module.FetchEnforcer;
export type FetchEnforcerOptions = Module.FetchEnforcerOptions;
export type FetchGuard = Module.FetchGuard;
export declare const enforcer: typeof Module.enforcer;
