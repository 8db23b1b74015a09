// Which resources the policies in process can decide, whoever asks.
import type { Policy, Rule } from '../policy/model.ts';
import { evaluateTime } from '../policy/time.ts';
import type { Copy } from './copy.ts';
import { Obstacle, policyObstacle } from './obstacle.ts';

const UNRESOLVED = 'cannot be looked up with the rights of the service account';

function doubtOf(rule: Rule): string | false {
  switch (rule.kind) {
    case 'role':
      if (rule.fetchRoles) return "it fetches the user's stored roles";
      return rule.roles.some(({ item }) => item === null) && `a client role ${UNRESOLVED}`;
    case 'group':
      if (!rule.claim) return "it has no groups claim, and so reads the user's stored groups";
      return rule.groups.some(({ path }) => path === null) && `a group ${UNRESOLVED}`;
    case 'client':
      return rule.clientIds.includes(null) && `a client ${UNRESOLVED}`;
    case 'client-scope':
      return rule.scopes.some(({ item }) => item === null) && `a client scope ${UNRESOLVED}`;
    case 'time': {
      const outcome = evaluateTime(rule.limits, { now: new Date() });
      return 'reason' in outcome && outcome.reason;
    }
    case 'regex':
      return !rule.pattern.isLinear && 'its pattern cannot be run in linear time';
    case 'script':
      return 'scripts run on the server only';
    case 'unsupported':
      return rule.reason;
    default:
      return false;
  }
}

function firstObstacle(policies: readonly Policy[]): Obstacle | undefined {
  for (const policy of policies) {
    const { rule } = policy;
    const doubt = doubtOf(rule);
    const obstacle = doubt ? policyObstacle(policy, doubt) : rule.kind === 'aggregate' && firstObstacle(rule.policies);
    if (obstacle) return obstacle;
  }
  return undefined;
}

/** Why some or all questions about the resource are left to Keycloak, even with an ordinary token. */
export function obstacleTo(copy: Copy, resourceId: string): Obstacle | undefined {
  const motion = copy.motionOn(resourceId, []);
  if (!motion || motion instanceof Obstacle) return motion;
  return firstObstacle(motion.groups.flat().flatMap(({ policies }) => policies));
}
