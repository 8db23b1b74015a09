// What this repository's playground, scripts and benchmarks reach inside the build. The package does not export it.

export { CONFIG_KEYS } from './admin/policy-config.ts';
export { settingsSchema } from './admin/settings.ts';
export { Recorder } from './cases/recorder.ts';
export { tableSchema } from './cases/table.ts';
export { claimsSchema } from './claims/claims-provider.ts';
export { httpSchema } from './claims/http-call.ts';
export { explain } from './cli/explain/explanation.ts';
export { stepsOf } from './cli/explain/steps.ts';
export { clientSchema } from './config/client-schema.ts';
export { loadConfig } from './config/config.ts';
export { enforcerSchema } from './config/enforcer-schema.ts';
export { CLIENT_KEYS, splitSections } from './config/forms.ts';
export { createKit } from './dev-server/kit.ts';
export { startServer } from './dev-server/server.ts';
export { instanceOf } from './instance.ts';
export { PathRules } from './paths/path-rules.ts';
