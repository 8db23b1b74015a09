import type * as Module from '../dist/hono.js' with { 'resolution-mode': 'import' };

export type HonoEnforcer = Module.HonoEnforcer;
export type HonoEnforcerOptions = Module.HonoEnforcerOptions;
export declare const enforcer: typeof Module.enforcer;
