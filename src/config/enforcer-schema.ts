import * as z from 'zod';
import { isObject } from '../util/json.ts';
import { checkDemandsApply, loginDemandKeys } from './login-demand.ts';
import { parameterNames, parsePattern } from './pattern.ts';
import { anyObject, block, choice, flag, httpMethod, integer, list, oneOrMore, text } from './values.ts';

const mode = choice('ENFORCING', 'PERMISSIVE', 'DISABLED');

const scope = text.regex(/^[^#,\p{Cc}]*$/u, 'must be one scope: Keycloak would split it at "," or "#"');
const scopes = oneOrMore(scope);

const methodScopes = z.record(z.string(), scope).transform((given, context) => {
  const byMethod: Record<string, string> = {};
  for (const [key, value] of Object.entries(given)) {
    const { data: name } = httpMethod.safeParse(key);
    if (name !== undefined && !Object.hasOwn(byMethod, name)) byMethod[name] = value;
    else context.addIssue({ code: 'custom', path: [key], message: 'must be an HTTP method, and given once' });
  }
  return byMethod;
});

const claimPoints = anyObject.default({}).describe('Claims to push, by provider: "claims", "http" or a custom one.');

const pattern = text.superRefine((source, context) => {
  const parsed = parsePattern(source);
  const names = 'problem' in parsed ? [] : parameterNames(parsed);
  const repeated = names.find((name, index) => names.indexOf(name) < index);
  if ('problem' in parsed) context.addIssue({ code: 'custom', message: parsed.problem });
  if (repeated)
    context.addIssue({ code: 'custom', message: `uses {${repeated}} twice. Give each parameter a name of its own` });
});

const method = block({
  method: httpMethod.describe('An HTTP method. HEAD follows GET.'),
  scopes: scopes.optional().describe('The scopes that this method needs. An empty list needs any grant.'),
  'scopes-enforcement-mode': choice('ALL', 'ANY', 'DISABLED')
    .default('ALL')
    .describe('Whether all of the scopes are needed, or any. DISABLED admits any valid token.'),
  'enforcement-mode': mode.optional().describe("Default: the path's. DISABLED makes this method public."),
  ...loginDemandKeys,
});

const path = block({
  path: pattern.describe('An exact path, or one with {name} parameters, or with a final *, /* or /*.ext.'),
  name: text.optional().describe("The resource's name. Default: the resource that has this path."),
  id: text.optional().describe("The resource's id, in place of its name."),
  type: text.optional().describe("The resource's type. It documents the entry and decides nothing."),
  scopes: scopes.default([]).describe('A method that names no scopes needs any of these.'),
  methods: list(method).default([]).describe('What each HTTP method needs.'),
  'enforcement-mode': mode.optional().describe('Default: the global one. DISABLED makes the path public.'),
  'report-only': flag.optional().describe('Default: the global one.'),
  ...loginDemandKeys,
  'claim-information-point': claimPoints,
}).superRefine(checkDemandsApply);

/** Keycloak switches a feature on with an empty object. */
const presence = z.preprocess((value) => (isObject(value) ? true : value), flag);

export const enforcerSchema = block({
  'enforcement-mode': mode
    .default('ENFORCING')
    .describe(
      'For a path with no resource, ENFORCING denies and PERMISSIVE admits a valid token. DISABLED admits all.',
    ),
  'report-only': flag
    .default(false)
    .describe(
      'Let a valid token through where the path enforcer would deny it or cannot decide, and only report that.',
    ),
  paths: list(path).default([]).describe("The rules. Their order never matters. Default: the server's resource URIs."),
  'lazy-load-paths': flag.default(false).describe("Use the server's URIs beside the rules, loading them on first use."),
  'path-cache': block({
    'max-entries': integer(-1).default(1000).describe('The most resource lookups kept; 0 is off, -1 is no limit.'),
    lifespan: integer(-1).default(30_000).describe('How long resources are kept, in ms; 0 is off, -1 for ever.'),
  })
    .prefault({})
    .describe("The cache of the server's resources."),
  'decision-cache': block({
    'max-entries': integer(0).default(10_000).describe('The most grants kept; denials and tokens have as many.'),
    lifespan: integer(0).default(30_000).describe('How long a grant is kept, in ms; 0 turns the cache off.'),
    'denial-lifespan': integer(0).default(2000).describe('How long a denial is kept, in ms.'),
    'stale-if-error': integer(0).default(0).describe('How long an expired grant serves while Keycloak fails, in ms.'),
  })
    .prefault({})
    .describe("The cache of Keycloak's answers. Nothing in it outlives its token."),
  'local-evaluation': block({
    mode: choice('off', 'shadow', 'on')
      .default('off')
      .describe("on decides in process wherever that is exact; shadow only compares its verdicts with Keycloak's."),
    refresh: integer(1).default(10_000).describe('How often the policies are read, in ms.'),
    'max-age': integer(1).default(30_000).describe('Policies that are older than this decide nothing, in ms.'),
    scope: text.optional().describe('An optional client scope that gives the sync its rights.'),
  })
    .prefault({})
    .describe("A copy of the server's policies, which answers new questions without a call."),
  'http-method-as-scope': flag
    .default(false)
    .describe('A method that names no scopes needs the scope of its own name.'),
  'method-scopes': methodScopes
    .default({})
    .describe('The scope for each method that gets none otherwise, on a resource that has scopes.'),
  'unlisted-methods': choice('any-scope', 'deny')
    .default('any-scope')
    .describe('deny refuses a method that a rule with methods leaves out. Elsewhere, a write with no scope needs all.'),
  'user-managed-access': presence.default(false).describe('{} answers a missing permission with 401 and a UMA ticket.'),
  'entitlement-challenge': flag.default(false).describe('Answer a denial with the retired 401 KC_ETT challenge.'),
  'trust-rpt': flag.default(true).describe('false asks Keycloak even when the RPT holds the permission.'),
  'on-deny-redirect-to': text
    .regex(/^(\/(?![/\\])|https?:\/\/)\P{Cc}*$/u, 'must be a path that starts with one /, or a URL')
    .optional()
    .describe('The page for a denied browser session. Its path is public.'),
  'context-path': text
    .regex(/^\/[^*{}]*$/, 'must be a plain path that starts with /')
    .pipe(pattern)
    .optional()
    .describe('A prefix of request paths that the patterns leave out.'),
  'allow-encoded-slash': flag.default(false).describe('Keep %2F inside one segment instead of answering 400.'),
  'max-body-bytes': integer(0).default(1_048_576).describe('The most that is read of a body for a claim.'),
  'claim-information-point': claimPoints,
});

export type EnforcerSettings = z.output<typeof enforcerSchema>;
export type LocalSettings = EnforcerSettings['local-evaluation'];
export type PathSettings = z.output<typeof path>;
export type EnforcementMode = z.output<typeof mode>;
