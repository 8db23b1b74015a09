import { afterAll, beforeAll, describe, test } from 'vitest';
import { runSuite, startClaimService, suites } from '../../support/cases.js';
import { hosts } from '../../support/hosts.js';
import { startRealm } from '../../support/realm.js';

// A realm and relay for each host, so that their pauses overlap.
describe.concurrent.each(Object.keys(hosts))('%s', (host) => {
  const context = { host };
  beforeAll(async () => {
    context.realm = await startRealm();
    context.claimService = await startClaimService();
  });
  afterAll(async () => {
    context.claimService.close();
    await context.realm.close();
  });

  for (const suite of suites) test.sequential(suite.name, ({ expect }) => runSuite(expect, suite, context));
});
