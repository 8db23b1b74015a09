import type { Instance } from '../instance.ts';
import { keeperOf, tenantsWithLogin } from '../login/stores.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { type Steps, wait } from '../util/steps.ts';
import { type Request, tokenOf } from './request.ts';

export function hasToken({ selector }: Instance, request: Request): boolean {
  return [...selector.tokenHeaders].some((header) => tokenOf(request, header) !== undefined);
}

/** By `resolveTenant`, else by the token's issuer, else the default one. Where there is none, by the browser's login. */
export function* pickTenant(instance: Instance, request: Request, byToken = true): Steps<Tenant | undefined> {
  const { selector, registry } = instance;
  const picked = yield* wait(selector.byRequest(request));
  if (picked) return picked;
  for (const header of byToken ? selector.tokenHeaders : []) {
    const raw = tokenOf(request, header);
    const tenant = raw === undefined ? undefined : selector.byToken(raw);
    if (tenant) return tenant;
  }
  const fallback = selector.defaultTenant();
  if (fallback || !keeperOf(instance) || hasToken(instance, request)) return fallback;
  // As with tokens, only a configured tenant can be picked by what the caller brings.
  const id = tenantsWithLogin(instance, request).findLast((each) => registry.configs.has(each));
  return id === undefined ? undefined : registry.get(id);
}
