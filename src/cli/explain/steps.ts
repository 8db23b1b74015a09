// An explanation in words. The command line and the playground show the same ones.
import { STATUS_CODES } from 'node:http';
import { describeScopes } from '../terminal.ts';
import type { Explanation } from './explanation.ts';

export interface Step {
  readonly name: 'Path' | 'Rule' | 'Token' | 'Resource' | 'Scopes' | 'Claims' | 'Keycloak' | 'Status';
  /** `idle` is a step that was not reached, or had nothing to do. */
  readonly state: 'passed' | 'refused' | 'idle';
  readonly text: string;
  readonly notes: readonly string[];
}

type Words = [state: Step['state'], text: string, ...notes: string[]];

const MAX_VALUE_LENGTH = 200;

const WHERE = { file: 'in the file', server: 'on the server' };

const NOT_REACHED: Words = ['idle', 'not reached'];

function pathWords({ code, path = '', readings: [first, ...others], rule, outcome }: Explanation): Words {
  if (code === 'invalid-path') return ['refused', path];
  if (first === undefined)
    return ['passed', path, ...(!rule && outcome === 'denied' ? ['outside "context-path"'] : [])];
  const notes = others.map((reading) => `must also pass as ${reading}`);
  return ['passed', first, ...(first === path ? [] : [`written as ${path}`]), ...notes];
}

function ruleWords({ code, rule, beaten, readings, method }: Explanation): Words {
  if (!rule) {
    if (code === 'unmapped-path' || code === 'permissive')
      return [code === 'permissive' ? 'idle' : 'refused', 'none covers the path'];
    if (code === 'public-path') return ['passed', 'the deny page, which is public'];
    return readings.length ? ['idle', 'none in the file'] : NOT_REACHED;
  }
  const notes = beaten.map(
    ({ path, source, resource }) => `beats ${path}${resource ? ` of "${resource}"` : ''}, ${WHERE[source]}`,
  );
  const text = `${rule.path}, ${WHERE[rule.source]} (${rule.mode})`;
  return code === 'unlisted-method'
    ? ['refused', text, `does not list ${method}`, ...notes]
    : ['passed', text, ...notes];
}

function tokenWords({ token, outcome, reason, code }: Explanation): Words {
  const { state, name = 'no subject', client, roles = [], isRpt } = token;
  const refused = outcome === 'unauthenticated';
  if (state === 'none') return [refused ? 'refused' : 'idle', 'none'];
  if (state === 'unverified') return refused ? ['refused', reason] : ['idle', 'not verified'];
  const text = `${isRpt ? 'an RPT of ' : ''}${name}${client ? `, issued to ${client}` : ''}`;
  const notes = [`roles: ${roles.join(', ') || 'none'}`, ...(refused ? [reason] : [])];
  return [refused || code === 'origin-not-allowed' ? 'refused' : 'passed', text, ...notes];
}

function nothingNeeded({ outcome }: Explanation): Words {
  return outcome === 'granted' ? ['idle', 'none needed'] : NOT_REACHED;
}

/** Whether the resources were found, rather than only named by the rule. */
const wasLocated = ({ permissions }: Explanation): boolean => permissions.some((each) => each.unknownScopes);

function resourceWords(explanation: Explanation): Words {
  const { permissions, code } = explanation;
  if (code === 'unmapped-path') return ['refused', 'none covers the path'];
  if (permissions.length === 0) return nothingNeeded(explanation);
  const text = [...new Set(permissions.map(({ resource }) => resource ?? '(by path)'))].join(' and ');
  if (code === 'resource-not-found') return ['refused', text, 'not on the server'];
  const notes = permissions.flatMap(({ resource, uri }) =>
    uri ? `found by ${permissions.length > 1 ? `the URI of "${resource}"` : 'its URI'}, ${uri}` : [],
  );
  return [wasLocated(explanation) ? 'passed' : 'idle', text, ...new Set(notes)];
}

function scopeWords(explanation: Explanation): Words {
  const { permissions, code } = explanation;
  if (permissions.length === 0) return nothingNeeded(explanation);
  const onWhich = (resource = '(by path)'): string => (permissions.length > 1 ? ` on ${resource}` : '');
  const text = permissions.map((each) => describeScopes(each) + onWhich(each.resource)).join('; ');
  const notes = permissions.flatMap(({ resource, unknownScopes = [] }) =>
    unknownScopes.map((scope) => `"${resource}" has no scope "${scope}"`),
  );
  const refused = code === 'scope-not-found' || (notes.length > 0 && explanation.outcome === 'denied');
  return [refused ? 'refused' : wasLocated(explanation) ? 'passed' : 'idle', text, ...notes];
}

function listClaims(claims: Explanation['claims']): string[] {
  return Object.entries(claims).map(([name, values]) => {
    const text = values.map((value) => JSON.stringify(value)).join(', ');
    return `${name} = ${text.length > MAX_VALUE_LENGTH ? `${text.slice(0, MAX_VALUE_LENGTH)}…` : text}`;
  });
}

function claimsFailed({ outcome, code }: Explanation): boolean {
  return (outcome === 'invalid-request' && code !== 'invalid-path') || /^(claim-provider|invalid-claims)/.test(code);
}

function claimWords(explanation: Explanation): Words {
  if (claimsFailed(explanation)) return ['refused', explanation.reason, ...listClaims(explanation.claims)];
  const [first, ...others] = listClaims(explanation.claims);
  if (first !== undefined) return ['passed', first, ...others];
  return wasLocated(explanation) ? ['idle', 'none pushed'] : nothingNeeded(explanation);
}

function answerWords(explanation: Explanation): Words {
  const { permissions, source, hasTicket, outcome, reason, addedClaims } = explanation;
  if (outcome === 'unavailable' && !claimsFailed(explanation)) return ['refused', 'could not decide', reason];
  if (source === undefined || permissions.length === 0)
    return hasTicket ? ['refused', 'gave a ticket, which the caller can trade for an RPT'] : ['idle', 'not asked'];
  const answers = permissions.map(({ resource, granted, grantedScopes = [] }) => {
    if (grantedScopes.length === 0) return `${granted ? 'granted' : 'denied'} ${resource}`;
    return `granted ${granted ? '' : 'only '}${grantedScopes.join(', ')} on ${resource}`;
  });
  if (source === 'token') return ['passed', 'not asked: the RPT holds what is needed', ...answers];
  const from = source === 'cache' ? ['from the cache'] : [];
  const added = listClaims(addedClaims).map((claim) => `a policy added ${claim}`);
  return [permissions.every(({ granted }) => granted) ? 'passed' : 'refused', answers.join('; '), ...from, ...added];
}

function statusWords({ status, outcome, enforced, code, reason, headers }: Explanation): Words {
  if (!enforced)
    return [
      'refused',
      `would be ${status} ${STATUS_CODES[status]} (${code}), but is not enforced`,
      reason,
      '"report-only" lets the request through to the application.',
    ];
  const shown = code === 'preflight' ? 204 : status;
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  return [outcome === 'granted' ? 'passed' : 'refused', `${shown} ${STATUS_CODES[shown]} (${code})`, reason, ...lines];
}

const WORDS: readonly [Step['name'], (explanation: Explanation) => Words][] = [
  ['Path', pathWords],
  ['Rule', ruleWords],
  ['Token', tokenWords],
  ['Resource', resourceWords],
  ['Scopes', scopeWords],
  ['Claims', claimWords],
  ['Keycloak', answerWords],
  ['Status', statusWords],
];

export function stepsOf(explanation: Explanation): Step[] {
  return WORDS.map(([name, wordsOf]) => {
    const [state, text, ...notes] = wordsOf(explanation);
    return { name, state, text, notes };
  });
}
