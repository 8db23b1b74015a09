// A realm with Keycloak's levels of authentication: silver is a password, and gold a one-time code on top of it.
import { createHmac } from 'node:crypto';
import { acmeRealm } from './realm.js';

const OTP_SECRET = 'a secret for one-time codes';

/** RFC 6238. */
export function oneTimeCode(now = performance.timeOrigin + performance.now()) {
  const counter = Buffer.alloc(8);
  counter.writeBigUInt64BE(BigInt(Math.floor(now / 30_000)));
  const hash = createHmac('sha1', OTP_SECRET).update(counter).digest();
  return String((hash.readUInt32BE(hash[19] & 15) & 0x7fffffff) % 1e6).padStart(6, '0');
}

const flow = (alias, steps, topLevel = false) => ({
  alias,
  providerId: 'basic-flow',
  topLevel,
  authenticationExecutions: steps.map((step, priority) => ({
    requirement: 'REQUIRED',
    priority,
    authenticatorFlow: 'flowAlias' in step,
    ...step,
  })),
});

const level = (alias, authenticator) =>
  flow(alias, [
    { authenticator: 'conditional-level-of-authentication', authenticatorConfig: alias },
    { authenticator },
  ]);

export function realmWithLevels() {
  const realm = acmeRealm();
  const otp = {
    type: 'otp',
    secretData: JSON.stringify({ value: OTP_SECRET }),
    credentialData: JSON.stringify({ subType: 'totp', digits: 6, period: 30, algorithm: 'HmacSHA1' }),
  };
  for (const user of realm.users) user.credentials.push(otp);
  return {
    ...realm,
    attributes: { ...realm.attributes, 'acr.loa.map': JSON.stringify({ silver: 1, gold: 2 }) },
    otpPolicyType: 'totp',
    otpPolicyAlgorithm: 'HmacSHA1',
    otpPolicyDigits: 6,
    otpPolicyPeriod: 30,
    otpPolicyLookAheadWindow: 1,
    otpPolicyCodeReusable: true,
    browserFlow: 'levels',
    authenticatorConfig: ['silver', 'gold'].map((alias, index) => ({
      alias,
      config: { 'loa-condition-level': String(index + 1), 'loa-max-age': '3600' },
    })),
    authenticationFlows: [
      flow(
        'levels',
        [
          { authenticator: 'auth-cookie', requirement: 'ALTERNATIVE' },
          { flowAlias: 'by level', requirement: 'ALTERNATIVE' },
        ],
        true,
      ),
      flow('by level', [
        { flowAlias: 'silver', requirement: 'CONDITIONAL' },
        { flowAlias: 'gold', requirement: 'CONDITIONAL' },
      ]),
      level('silver', 'auth-username-password-form'),
      level('gold', 'auth-otp-form'),
    ],
  };
}

/** Opens an address and fills in whatever Keycloak asks for. `prompts` tells what that was. */
export async function answerPrompts(browser, address, username, options) {
  const prompts = [];
  let page = await browser.open(address, options);
  for (;;) {
    const prompt = /<input[^>]* name="(password|otp)"/.exec(page.text)?.[1];
    if (!prompt) return { ...page, prompts };
    if (prompts.push(prompt) > 4) throw new Error(`Keycloak keeps asking: ${prompts}`);
    page = await browser.submit(
      page,
      prompt === 'otp' ? { otp: oneTimeCode() } : { username, password: username },
      options,
    );
  }
}
