import type * as Module from '../dist/fastify.js' with { 'resolution-mode': 'import' };

export type FastifyEnforcer = Module.FastifyEnforcer;
export type FastifyEnforcerOptions = Module.FastifyEnforcerOptions;
export type FastifyGuard = Module.FastifyGuard;
export declare const enforcer: typeof Module.enforcer;
