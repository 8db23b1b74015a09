import { fork } from 'node:child_process';
import { once } from 'node:events';
import { send } from './http.js';

/**
 * Runs the path enforcer in a process of its own, from dist/. A granted request is answered with its `source`.
 * `redis` is `{ library, port, options, clientOptions, down }`; `clockOffset` sets the process's clock off, in ms.
 * `call(command, argument)` runs one of the commands in instance-main.js.
 */
export async function startInstance(config, { redis, clockOffset } = {}) {
  const settings = JSON.stringify({ config, redis, clockOffset });
  const child = fork(new URL('instance-main.js', import.meta.url), [settings], { execArgv: [] });
  const exited = once(child, 'exit');
  const died = exited.then(([code, signal]) => Promise.reject(new Error(`The instance ended: ${code ?? signal}`)));
  const [{ port }] = await Promise.race([once(child, 'message'), died]);
  const url = `http://127.0.0.1:${port}`;
  const pending = new Map();
  child.on('message', ({ id, result, error }) => {
    const { resolve, reject } = pending.get(id);
    if (error) reject(new Error(error));
    else resolve(result);
  });
  const request = (path, token, options) => send(url, path, { token, ...options });
  return {
    url,
    exited,
    request,
    status: async (...args) => (await request(...args)).status,
    /** `cache`, `server` or `token` for a grant, and else the refusal's code. */
    async outcome(...args) {
      const { json } = await request(...args);
      return json.source ?? json.code;
    },
    call(command, argument) {
      const id = pending.size;
      child.send({ id, command, argument });
      return Promise.race([new Promise((resolve, reject) => pending.set(id, { resolve, reject })), died]);
    },
    async close() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}

/** The calls among a relay's that ask for a decision. */
export const questionsIn = (calls) => calls.filter(({ body }) => body.includes('uma-ticket'));

/** Makes the realm's "Role user" policy deny everyone or decide as usual. Tokens stay as they are. */
export async function setUsersAllowed(realm, allowed) {
  const [{ id }] = await realm.admin('GET', '/clients?clientId=shop-api');
  const policies = `/clients/${id}/authz/resource-server/policy`;
  const [policy] = await realm.admin('GET', `${policies}?name=Role%20user`);
  await realm.admin('PUT', `${policies}/${policy.id}`, { ...policy, logic: allowed ? 'POSITIVE' : 'NEGATIVE' });
}
