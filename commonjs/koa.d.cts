import type * as Module from '../dist/koa.js' with { 'resolution-mode': 'import' };

export type KoaEnforcer = Module.KoaEnforcer;
export type KoaEnforcerOptions = Module.KoaEnforcerOptions;
export declare const enforcer: typeof Module.enforcer;
