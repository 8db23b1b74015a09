// The policy types that decide from the identity and the context alone.
import {
  identityAttribute,
  isClaimReadAlike,
  isJsonReadAlike,
  splitClaimPath,
  textAtPath,
  tokenHasRole,
} from './attributes.ts';
import type { EvaluationContext, Identity, Outcome, Requirement, Rule } from './model.ts';
import { DENY, failure, PERMIT, permitIf, unknown } from './outcome.ts';
import { evaluateTime } from './time.ts';

type RuleOf<Kind> = Extract<Rule, { kind: Kind }>;

const unresolved = (what: string): Outcome => unknown(`it names a ${what} that cannot be looked up`);

/** What is unresolved may be held, lacking or deleted, and counts only where that makes a difference. */
function requiredAndAny<Item>(
  items: readonly Requirement<Item>[],
  what: string,
  has: (item: Item) => boolean,
): Outcome {
  let holdsAny = false;
  for (const { item, required } of items) {
    if (item === null) continue;
    if (has(item)) holdsAny = true;
    else if (required) return DENY;
  }
  return items.some(({ item, required }) => item === null && (required || !holdsAny))
    ? unresolved(what)
    : permitIf(holdsAny);
}

function evaluateRole({ roles, fetchRoles }: RuleOf<'role'>, identity: Identity): Outcome {
  if (!fetchRoles) return requiredAndAny(roles, 'role', (role) => tokenHasRole(identity, role));
  const { hasRole } = identity;
  return hasRole ? requiredAndAny(roles, 'role', hasRole) : unknown("the user's stored roles are not known");
}

function evaluateClient({ clientIds }: RuleOf<'client'>, { token }: Identity): Outcome {
  if (typeof token.azp === 'string' && clientIds.includes(token.azp)) return PERMIT;
  return clientIds.includes(null) ? unresolved('client') : DENY;
}

function evaluateClientScope({ scopes }: RuleOf<'client-scope'>, identity: Identity): Outcome {
  if (scopes.length === 0) return DENY;
  const granted = identityAttribute(identity, 'scope')[0]?.split(' ');
  if (!granted) return failure('the token has no scope');
  return requiredAndAny(scopes, 'client scope', (name) => granted.includes(name));
}

function evaluateGroup({ groups, claim }: RuleOf<'group'>, { identity, foretells }: EvaluationContext): Outcome {
  if (foretells && claim !== undefined && !isClaimReadAlike(identity, claim)) return readOtherwise(claim);
  const claimed = claim === undefined ? [] : identityAttribute(identity, claim);
  const memberships = claimed.length > 0 ? claimed : identity.groupPaths;
  if (!memberships) return unknown("the user's stored groups are not known");
  const isMember = groups.some(
    ({ path, extendChildren }) =>
      path !== null &&
      memberships.some(
        (membership) =>
          membership === path ||
          (extendChildren && membership.startsWith(`${path}/`)) ||
          membership === path.slice(path.lastIndexOf('/') + 1),
      ),
  );
  return !isMember && groups.some(({ path }) => path === null) ? unresolved('group') : permitIf(isMember);
}

const readOtherwise = (claim: string): Outcome => unknown(`Keycloak may read the claim ${claim} otherwise`);

/** Keycloak splits the steps of a path twice, and has ways of its own with empty steps and odd indexes. */
const PLAIN_PATH = /^(?!kc\\)(?:\\.|[^\\.])+(?:\.[^\\.[\]\s]+(?:\[\d{1,9}\])?)*$/;
/** Longer JSON could be nested deeper than Keycloak's parser allows. */
const LONGEST_JSON = 2000;

function evaluateRegex({ claim, pattern, pushed }: RuleOf<'regex'>, context: EvaluationContext): Outcome {
  const { identity, foretells } = context;
  const hasDots = claim.includes('.');
  const [first = '', ...steps] = hasDots ? splitClaimPath(claim) : [];
  const name = steps.length > 0 ? first : claim;
  if (foretells && ((hasDots && !PLAIN_PATH.test(claim)) || !(pushed || isClaimReadAlike(identity, name))))
    return readOtherwise(claim);
  let text = (pushed ? context.attributes.get(name) : identityAttribute(identity, name))?.[0];
  if (text !== undefined && steps.length > 0) {
    const json = text;
    try {
      text = textAtPath(JSON.parse(json), steps);
    } catch {
      // Keycloak's parser stops after the first value, so that it accepts some text that this one refuses.
      const lenient = /^\s*(?:[[{"\d-]|true|false|null)/.test(json);
      return (lenient ? unknown : failure)(`the claim ${name} is not JSON`);
    }
    if (foretells && (json.length > LONGEST_JSON || !isJsonReadAlike(json))) return readOtherwise(claim);
  }
  if (text === undefined) return DENY;
  const matches = foretells ? pattern.foretell(text) : pattern.matches(text);
  return matches === undefined ? unknown('its pattern cannot be run on this text in linear time') : permitIf(matches);
}

/** The verdict before negative logic. */
export function evaluateRule(
  rule: Exclude<Rule, { kind: 'aggregate' | 'script' }>,
  context: EvaluationContext,
): Outcome {
  const { identity } = context;
  switch (rule.kind) {
    case 'user':
      if (identity.idIsDoubtful) return unknown("the token's subject may not be the user's id");
      // Keycloak searches the text of the list, so a part of an id passes too.
      return permitIf(rule.userIds.some((id) => id.includes(identity.id)));
    case 'client':
      return evaluateClient(rule, identity);
    case 'role':
      return evaluateRole(rule, identity);
    case 'client-scope':
      return evaluateClientScope(rule, identity);
    case 'group':
      return evaluateGroup(rule, context);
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
