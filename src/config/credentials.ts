import * as z from 'zod';
import { isObject } from '../util/json.ts';
import { anyObject, block, callback, choice, integer, text } from './values.ts';

/** A secret as text, or a function that gives the current one. */
export type Secret = string | (() => string | Promise<string>);

export const secret = z.union(
  [text, callback<Exclude<Secret, string>>()],
  'must be a string that is not empty, or a function that gives one',
);

/** What a file holds, as `readFileSync` gives it, stands for its text. */
const decoded = (value: unknown): unknown => (value instanceof Uint8Array ? Buffer.from(value).toString() : value);
const pem = z.preprocess(decoded, text);

const assertion = {
  audience: text.optional().describe('The assertion\'s "aud". Default: the issuer.'),
  'token-timeout': integer(1).default(60).describe('Seconds for which an assertion is valid.'),
};

const secretJwt = block({
  secret: secret.optional().describe("The client's secret, which signs the assertion and is never sent."),
  algorithm: choice('HS256', 'HS384', 'HS512').default('HS256').describe('The signature algorithm.'),
  ...assertion,
});

const javaOnly = text.optional().describe("Keycloak exports it for Java's adapters. It has no effect.");

const jwt = block({
  key: z
    .preprocess(decoded, z.union([text, anyObject], 'must be a PEM or JWK file, PEM text, or a JWK'))
    .optional()
    .describe('The private key: a PEM or JWK file, PEM text, or a JWK.'),
  passphrase: text.optional().describe('Unlocks an encrypted PEM key.'),
  'key-id': text.optional().describe('The assertion\'s "kid". Default: the JWK\'s, or none.'),
  algorithm: choice('RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512', 'ES256', 'ES384', 'ES512', 'EdDSA')
    .optional()
    .describe("The signature algorithm. Default: the JWK's, or the first that suits the key."),
  ...assertion,
  'client-keystore-file': text.optional().describe('Keycloak\'s name for "key". It must be PEM or a JWK.'),
  'client-key-password': text.optional().describe('Keycloak\'s name for "passphrase".'),
  'client-keystore-type': javaOnly,
  'client-keystore-password': javaOnly,
  'client-key-alias': javaOnly,
});

const tls = block({
  certificate: pem
    .optional()
    .describe("The client's certificate, then any intermediate ones: a PEM file, or PEM text."),
  key: pem.optional().describe("The certificate's private key: a PEM file, or PEM text."),
  passphrase: text.optional().describe('Unlocks an encrypted key.'),
});

const KINDS = ['secret', 'secret-jwt', 'jwt'] as const;

const kinds = block({
  secret: secret.optional().describe("The client's secret. Keep it out of the file with ${env.NAME}."),
  method: choice('basic', 'post')
    .optional()
    .describe('Sends "secret" in a header (basic, the default) or in the form.'),
  'secret-jwt': secretJwt.optional().describe('Sends an assertion signed with the secret.'),
  jwt: jwt.optional().describe('Sends an assertion signed with a private key.'),
  tls: tls.optional().describe('Mutual TLS. Alone, the certificate is the credential.'),
  provider: choice(...KINDS)
    .optional()
    .describe('The kind to use, if several are given.'),
});

/** An unset variable leaves an empty string, which means "not given". A JWK stays as it is. */
function withoutBlanks(value: unknown, depth = 2): unknown {
  if (depth === 0 || !isObject(value) || value instanceof Uint8Array) return value;
  const given = Object.entries(value).filter(([, member]) => member !== '' && member !== null);
  return Object.fromEntries(given.map(([key, member]) => [key, withoutBlanks(member, depth - 1)]));
}

export type Credentials = z.output<typeof kinds>;
export type JwtCredentials = z.output<typeof jwt>;

function givenKinds(credentials: Credentials): (typeof KINDS)[number][] {
  const material = {
    secret: credentials.secret,
    'secret-jwt': credentials['secret-jwt']?.secret,
    jwt: credentials.jwt?.key ?? credentials.jwt?.['client-keystore-file'],
  };
  return KINDS.filter((kind) => material[kind] !== undefined);
}

function checkCombination(credentials: Credentials, context: z.RefinementCtx): void {
  const fault = (message: string, ...path: string[]): void => context.addIssue({ code: 'custom', message, path });
  const given = givenKinds(credentials);
  const { provider, tls } = credentials;
  if (provider === undefined && given.length > 1)
    fault(`holds "${given.join('" and "')}". Keep one, or name the one to use in "provider"`);
  if (provider !== undefined && given.length > 0 && !given.includes(provider))
    fault(`is "${provider}", which is missing or empty`, 'provider');
  if ((tls?.certificate === undefined) !== (tls?.key === undefined))
    fault('is missing or empty. Mutual TLS needs "certificate" and "key"', 'tls', tls?.key ? 'certificate' : 'key');
}

export const credentialsSchema = z
  .preprocess((value) => withoutBlanks(value), kinds.superRefine(checkCombination))
  .describe('How the client proves who it is to Keycloak.');

/** How the client authenticates; undefined if it has nothing to do it with. */
export function kindOf(credentials: Credentials): (typeof KINDS)[number] | 'tls' | undefined {
  const given = givenKinds(credentials);
  const chosen = given.find((kind) => kind === credentials.provider) ?? given[0];
  return chosen ?? (credentials.tls?.certificate === undefined ? undefined : 'tls');
}

export function hasCredentials(credentials: Credentials): boolean {
  return kindOf(credentials) !== undefined;
}
