// A browser session as a source of credentials.
import { NO_TOKEN, verdictOfError } from '../decision/verdict.ts';
import type { LoginMode } from '../hosts/connect.ts';
import type { Holder, Outcome } from '../hosts/gate.ts';
import { publicPage, requestedTarget } from './address.ts';
import { demandsFor } from './asked.ts';
import { type Browser, canLogIn, credentialsOf, type Session } from './browser.ts';
import { loadFlows } from './load.ts';
import { mayHaveRunOut } from './run-out.ts';

async function toLoginPage(browser: Browser, mode: LoginMode, ruling: Outcome): Promise<Outcome> {
  if (mode === 'never' || !canLogIn(browser) || !browser.logins.hooks.wantsLogin(browser)) return ruling;
  const demands = demandsFor(ruling.verdict.needed);
  const intent = { target: requestedTarget(browser.request), silent: mode === 'silent', retry: false, demands };
  return { ...ruling, redirect: await (await loadFlows()).startLogin(browser, intent) };
}

/** `reopen` gives the holder once the session's token has been replaced. */
export function sessionHolder(
  browser: Browser,
  session: Session,
  mode: LoginMode,
  reopen?: () => Promise<Holder>,
): Holder {
  return {
    credentials: { ...credentialsOf(session), locate: (page) => publicPage(browser.logins.settings, page) },
    async recover(ruling, decideAs) {
      const { code, needed } = ruling.verdict;
      if (needed) return toLoginPage(browser, mode, ruling);
      const expiry = Number(session.token.claims.exp) * 1000;
      const isInDoubt = mayHaveRunOut(browser.tenant, code, expiry);
      if (reopen && isInDoubt) return decideAs(await reopen());
      // Even the new token has run out, which leaves the login good: the next request refreshes it.
      if (code === 'token-expired' || (isInDoubt && Date.now() >= expiry)) return ruling;
      return (await loadFlows()).endRejected(browser, session) ? toLoginPage(browser, mode, ruling) : ruling;
    },
  };
}

export function anonymousHolder(browser: Browser, mode: LoginMode): Holder {
  // A browser cannot answer a UMA challenge.
  const logsIn = !browser.tenant.config.client['bearer-only'] && canLogIn(browser);
  return {
    credentials: { token: undefined, answersChallenges: !logsIn },
    recover: async (ruling) => (ruling.verdict.code === NO_TOKEN.code ? toLoginPage(browser, mode, ruling) : ruling),
  };
}

/** For a caller whose credentials are bad, or could not be read. That matters only to a guard that needs some. */
export function failedHolder(error: unknown): Holder {
  return {
    credentials: { token: undefined, answersChallenges: false, failure: verdictOfError(error) },
  };
}
