// Runs the policy engine for one request.
import { evaluate, type Verdict } from '../../policy/evaluate.ts';
import type { Attributes, EvaluationContext, Identity, Target } from '../../policy/model.ts';
import type { ResourceServer } from '../../policy/resource-server.ts';
import { wallClock } from '../../policy/time.ts';
import type { Call } from '../call.ts';
import { reject } from '../reply.ts';
import { prepareRun } from '../scripts/evaluation.ts';

export function checkPushedClaims(claims: Readonly<Record<string, unknown>>): Attributes {
  const checked = new Map<string, readonly string[]>();
  for (const [name, values] of Object.entries(claims)) {
    if (name.startsWith('kc.')) continue;
    if (!Array.isArray(values)) reject(500, 'server_error', `The claim [${name}] is not a list`);
    if (values.some((value) => typeof value !== 'string'))
      reject(400, 'unknown_error', `The claim [${name}] holds more than strings`);
    checked.set(name, values);
  }
  return checked;
}

export function evaluateTargets(
  call: Call,
  server: ResourceServer,
  targets: readonly Target[],
  identity: Identity,
  pushed: Attributes,
): Verdict[] {
  const now = new Date();
  // Like Keycloak, the server keeps the time of the machine it runs on.
  const utcOffsetMinutes = -now.getTimezoneOffset();
  const agent = call.headers['user-agent'];
  const builtIn = {
    'kc.time.date_time': [wallClock(now, utcOffsetMinutes).toISOString().slice(0, 19).replace('T', ' ')],
    'kc.client.network.ip_address': [call.remoteAddress],
    'kc.client.network.host': [call.remoteAddress],
    'kc.client.user_agent': agent === undefined ? [] : [agent],
    'kc.client.id': [String(identity.token.azp)],
    'kc.realm.name': [call.realm.name],
  };
  const context: EvaluationContext = {
    identity,
    attributes: new Map([...pushed, ...Object.entries(builtIn)]),
    now,
    utcOffsetMinutes,
    runScript: (script) => call.scripts.run(script.file, prepareRun(script, context, call.realm)),
  };
  return evaluate(server, targets, context);
}
