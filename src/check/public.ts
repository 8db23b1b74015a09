import type { ConfigSource } from '../config/config.ts';
import type { CheckConfigOptions, CheckReport } from './report.ts';

export type { CheckConfigOptions, CheckedRule, CheckFinding, CheckReport, CheckStep } from './report.ts';

/**
 * Validates a configuration and holds it against the server, as `keycloak-enforcer check` does.
 * A fault of either is a finding; it rejects only for a wrong option.
 */
export async function checkConfig(config?: ConfigSource, options: CheckConfigOptions = {}): Promise<CheckReport> {
  const { check } = await import('./check.ts');
  return check(config, options);
}
