// The policy types that decide from the identity and the context alone.
import { identityAttributes, rolesAttribute, splitClaimPath, textAtPath } from './attributes.ts';
import { matchesWhole } from './java-regex.ts';
import type { EvaluationContext, Identity, Outcome, Role, Rule } from './model.ts';
import { DENY, failure, PERMIT, permitIf, unknown } from './outcome.ts';
import { evaluateTime } from './time.ts';

type RuleOf<Kind> = Extract<Rule, { kind: Kind }>;

function requiredAndAny<Item extends { required: boolean }>(items: readonly Item[], has: (item: Item) => boolean) {
  return permitIf(items.some(has) && items.every((item) => !item.required || has(item)));
}

export const tokenHasRole = (identity: Identity, role: Role): boolean =>
  identityAttributes(identity).get(rolesAttribute(role.clientId))?.includes(role.name) ?? false;

function evaluateRole({ roles, fetchRoles }: RuleOf<'role'>, identity: Identity): Outcome {
  if (!fetchRoles) return requiredAndAny(roles, (role) => tokenHasRole(identity, role));
  return identity.hasRole ? requiredAndAny(roles, identity.hasRole) : unknown("the user's stored roles are not known");
}

function evaluateClientScope({ scopes }: RuleOf<'client-scope'>, identity: Identity): Outcome {
  if (scopes.length === 0) return DENY;
  const granted = identityAttributes(identity).get('scope')?.[0]?.split(' ');
  return granted ? requiredAndAny(scopes, ({ name }) => granted.includes(name)) : failure('the token has no scope');
}

function evaluateGroup({ groups, claim }: RuleOf<'group'>, identity: Identity): Outcome {
  const memberships =
    (claim === undefined ? undefined : identityAttributes(identity).get(claim)) ?? identity.groupPaths;
  if (!memberships) return unknown("the user's stored groups are not known");
  return permitIf(
    groups.some(({ path, extendChildren }) =>
      memberships.some(
        (membership) =>
          membership === path ||
          (extendChildren && membership.startsWith(`${path}/`)) ||
          membership === path.slice(path.lastIndexOf('/') + 1),
      ),
    ),
  );
}

function evaluateRegex({ claim, pattern, pushed }: RuleOf<'regex'>, context: EvaluationContext): Outcome {
  const attributes = pushed ? context.attributes : identityAttributes(context.identity);
  const [first = '', ...steps] = splitClaimPath(claim);
  const name = steps.length > 0 ? first : claim;
  let text = attributes.get(name)?.[0];
  if (text !== undefined && steps.length > 0) {
    const json = text;
    try {
      text = textAtPath(JSON.parse(json), steps);
    } catch {
      // Keycloak's parser stops after the first value, so that it accepts some text that this one refuses.
      const lenient = /^\s*(?:[[{"\d-]|true|false|null)/.test(json);
      return (lenient ? unknown : failure)(`the claim ${name} is not JSON`);
    }
  }
  return permitIf(text !== undefined && matchesWhole(pattern, text));
}

/** The verdict before negative logic. */
export function evaluateRule(
  rule: Exclude<Rule, { kind: 'aggregate' | 'script' }>,
  context: EvaluationContext,
): Outcome {
  const { identity } = context;
  switch (rule.kind) {
    case 'user':
      return permitIf(rule.userIds.includes(identity.id));
    case 'client':
      return permitIf(rule.clientIds.some((clientId) => clientId === identity.token.azp));
    case 'role':
      return evaluateRole(rule, identity);
    case 'client-scope':
      return evaluateClientScope(rule, identity);
    case 'group':
      return evaluateGroup(rule, identity);
    case 'time':
      return evaluateTime(rule.limits, context);
    case 'regex':
      return evaluateRegex(rule, context);
    case 'always':
      return PERMIT;
    case 'unsupported':
      return unknown(rule.reason);
  }
}
