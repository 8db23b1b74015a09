import { unexpected } from '../client/answers.ts';
import type { Connection } from '../client/connection.ts';
import { fetchUserInfo } from '../client/user-info.ts';
import type { ClaimPath, IdentitySettings } from '../config/identity.ts';
import { EnforcerError, KeycloakError, Refusal } from '../errors.ts';
import type { IdentitySources, Principal, TokenClaims } from '../principal.ts';
import type { MaybePromise } from '../util/async.ts';
import { compilePointer, deepFreeze, isObject, isStringList, valueAt } from '../util/json.ts';
import { invalidToken } from '../util/jwt.ts';
import { undecidable } from './bound/undecidable.ts';
import { compileRoleRules, rolesIn } from './roles.ts';
import type { Profile, VerifiedToken } from './verified-token.ts';

/** A claim path, parsed once: the ways to read it, in order. */
interface Reader extends ClaimPath {
  readonly candidates: readonly ((claims: unknown) => unknown)[];
}

function toReader(claimPath: ClaimPath): Reader {
  const { path } = claimPath;
  const pointer = compilePointer(path);
  const byKeys = [[path], path.split('.')].map((keys) => (claims: unknown) => valueAt(claims, keys));
  return { ...claimPath, candidates: pointer ? [pointer.read] : byKeys };
}

const inToken = (path: string): Reader => toReader({ path, from: 'access-token' });

const SUBJECT = inToken('sub');
const USERNAME = inToken('preferred_username');
const REALM_ROLES = inToken('/realm_access/roles');
const PLAIN_ROLES = inToken('roles');

async function read({ candidates, from }: Reader, sources: IdentitySources): Promise<unknown> {
  const claims =
    from === 'userinfo' ? await sources.userInfo() : sources[from === 'id-token' ? 'idToken' : 'accessToken'];
  return candidates.reduce<unknown>((value, find) => value ?? find(claims), undefined);
}

async function firstText(paths: readonly Reader[], sources: IdentitySources): Promise<string | undefined> {
  for (const path of paths) {
    const value = await read(path, sources);
    if ((typeof value === 'string' && value !== '') || typeof value === 'number') return String(value);
  }
  return undefined;
}

/** Runs the application's own code. Its error may hold anything, so it goes into the cause only. */
async function callHook<T>(
  key: string,
  hook: () => MaybePromise<T>,
  isValid: (result: unknown) => boolean,
): Promise<T> {
  let result: T;
  try {
    result = await hook();
  } catch (cause) {
    if (cause instanceof EnforcerError) throw cause;
    throw new EnforcerError('identity-failed', `"identity.${key}" threw an error.`, { cause });
  }
  if (!isValid(result))
    throw new EnforcerError('identity-failed', `"identity.${key}" returned a value of the wrong shape.`);
  return result;
}

function isPartOfPrincipal(value: unknown): boolean {
  if (!isObject(value)) return false;
  const { id = '', name = '', roles = [], claims = {} } = value;
  return typeof id === 'string' && typeof name === 'string' && isStringList(roles) && isObject(claims);
}

/** Makes the principal of a token, and keeps it in the token's profile. */
export class Identities {
  readonly #tenant: string;
  readonly #connection: Connection;
  readonly #settings: IdentitySettings;
  readonly #paths: Record<'id' | 'name' | 'roles', readonly Reader[]>;
  readonly #applyRoleRules: (roles: readonly string[]) => string[];

  constructor(tenant: string, connection: Connection) {
    const { client } = connection.config;
    const { identity, resource = '', 'principal-attribute': nameClaim } = client;
    const ownRoles = `/resource_access/${resource.replaceAll('~', '~0').replaceAll('/', '~1')}/roles`;
    const realmRoles = connection.authority.kind === 'keycloak' ? [REALM_ROLES] : [REALM_ROLES, PLAIN_ROLES];
    this.#tenant = tenant;
    this.#connection = connection;
    this.#settings = identity;
    this.#applyRoleRules = compileRoleRules(identity);
    this.#paths = {
      id: identity.id?.map(toReader) ?? [SUBJECT],
      name: identity.name?.map(toReader) ?? [nameClaim === undefined ? USERNAME : inToken(nameClaim), SUBJECT],
      roles: identity.roles?.map(toReader) ?? (client['use-resource-role-mappings'] ? [inToken(ownRoles)] : realmRoles),
    };
  }

  principalOf(token: VerifiedToken, idToken?: TokenClaims): Promise<Principal> {
    const { profile } = token;
    const slot = idToken ? 'sessionPrincipal' : 'principal';
    profile[slot] ??= this.#make(token, profile, idToken).then(
      (principal) => {
        if (!idToken) profile.knownPrincipal = principal;
        return principal;
      },
      (error: unknown) => {
        profile[slot] = undefined;
        throw error;
      },
    );
    return profile[slot];
  }

  userInfo(token: VerifiedToken): Promise<TokenClaims> {
    return this.#userInfo(token, token.profile);
  }

  #userInfo(token: VerifiedToken, profile: Profile): Promise<TokenClaims> {
    profile.userInfo ??= this.#fetchUserInfo(token).catch((error: unknown) => {
      profile.userInfo = undefined;
      if (!(error instanceof KeycloakError) || (error.status !== 401 && error.status !== 403)) throw error;
      throw invalidToken('token-rejected', 'is not accepted for UserInfo, which needs the scope openid');
    });
    return profile.userInfo;
  }

  async #fetchUserInfo(token: VerifiedToken): Promise<TokenClaims> {
    if (token.binding) throw undecidable('it gives UserInfo only to the holder of the key');
    const claims = await fetchUserInfo(this.#connection, token.raw, token.subject);
    // OpenID Connect Core 1.0, section 5.3.2.
    if (typeof claims.sub !== 'string' || claims.sub !== (token.subject ?? claims.sub))
      throw unexpected('userinfo', "about the token's subject");
    return deepFreeze(claims);
  }

  async #make(token: VerifiedToken, profile: Profile, idToken: TokenClaims | undefined): Promise<Principal> {
    const { 'map-principal': mapPrincipal, augment } = this.#settings;
    const userInfo = (): Promise<TokenClaims> => this.#userInfo(token, profile);
    const sources: IdentitySources = { tenant: this.#tenant, accessToken: token.claims, idToken, userInfo };
    const { id, name } = mapPrincipal
      ? await callHook('map-principal', () => mapPrincipal(sources), isPartOfPrincipal)
      : { id: await firstText(this.#paths.id, sources), name: await firstText(this.#paths.name, sources) };
    const principal: Principal = deepFreeze({ id, name, roles: await this.#roles(sources), claims: token.claims });
    if (!augment) return principal;

    const isVerdict = (result: unknown): boolean => result === undefined || result === null || result === false;
    const changes = await callHook(
      'augment',
      () => augment(principal, sources),
      (result) => isVerdict(result) || isPartOfPrincipal(result),
    );
    if (changes === undefined) return principal;
    if (!changes) throw new Refusal(403, 'identity-refused', '"identity.augment" refused the identity.');
    // A copy, so that the application's own objects are not frozen.
    return deepFreeze({ ...principal, ...(JSON.parse(JSON.stringify(changes)) as Partial<Principal>) });
  }

  async #roles(sources: IdentitySources): Promise<string[]> {
    const mapRoles = this.#settings['map-roles'];
    if (mapRoles) return this.#applyRoleRules(await callHook('map-roles', () => mapRoles(sources), isStringList));
    const roles: string[] = [];
    for (const path of this.#paths.roles) roles.push(...rolesIn(await read(path, sources), path.separator));
    return this.#applyRoleRules(roles);
  }
}
