import type { Policy, Rule } from '../policy/model.ts';

/** docs/local-evaluation.md explains each. */
export type Reason =
  | 'no-policies'
  | 'policies-too-old'
  | 'invalidated'
  | 'mismatch'
  | 'session-unproved'
  | 'other-audience'
  | 'rpt-wanted'
  | 'unusual-token'
  | 'unusual-claims'
  | 'unlisted-resource'
  | 'unusual-name'
  | 'shared-resource'
  | 'ambiguous-type'
  | `${Rule['kind']}-policy`;

/** Why a question is left to Keycloak. */
export class Obstacle {
  readonly reason: Reason;
  /** In words, without a full stop. It holds no claim's value. */
  readonly detail: string;

  constructor(reason: Reason, detail: string) {
    this.reason = reason;
    this.detail = detail;
  }
}

export function policyObstacle({ name, rule }: Policy, why: string): Obstacle {
  return new Obstacle(`${rule.kind}-policy`, `policy ${JSON.stringify(name)}: ${why}`);
}
