import type * as Module from '../dist/dev-server/testing.js' with { 'resolution-mode': 'import' };

export type DevServer = Module.DevServer;
export type DevServerConfig = Module.DevServerConfig;
export type DevServerOptions = Module.DevServerOptions;
export type DpopHolder = Module.DpopHolder;
export type TokenOverrides = Module.TokenOverrides;
export declare const startDevServer: typeof Module.startDevServer;
export type AccessCase = Module.AccessCase;
export type AccessOptions = Module.AccessOptions;
export type AccessReport = Module.AccessReport;
export type CaseResult = Module.CaseResult;
export type PolicyVerdict = Module.PolicyVerdict;
export declare const testAccess: typeof Module.testAccess;
