import { afterAll, beforeAll, describe, test } from 'vitest';
import { runSuite, startClaimService, suites } from '../../support/cases.js';
import { startRealm } from '../../support/realm.js';
import { frameworks } from '../../support/shop.js';

// A realm and relay for each framework, so that their pauses overlap.
describe.concurrent.each(Object.keys(frameworks))('%s', (framework) => {
  const context = { framework };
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
