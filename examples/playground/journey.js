// Sends one request to the shop as a client would, and tells what became of it.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { explain, Recorder, stepsOf } from '../../dist/internal.js';

const MARK = 'x-playground-request';
const TIMEOUT_MS = 20_000;

/** Unlike fetch(), it leaves dot segments and double slashes for the enforcer to see. */
async function send(port, { method, path, body }, headers) {
  const content = body && { 'content-type': 'application/json', 'content-length': Buffer.byteLength(body) };
  const outgoing = request({
    host: '127.0.0.1',
    port,
    method,
    path: path.toWellFormed().replace(/[^!-~]+/g, encodeURIComponent),
    headers: { ...headers, ...content },
    agent: false,
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const [response] = await once(outgoing.end(body), 'response');
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

export class Journeys {
  #server;
  #traces;
  #recorder;
  #awaited = new Map();

  constructor({ shop, server, traces }) {
    this.#server = server;
    this.#traces = traces;
    this.#recorder = new Recorder(shop.locals.enforcers.map(({ keycloak }) => keycloak));
  }

  /** Hands the playground's own requests straight on to the shop, and records the decisions on them. */
  record = (req, _res, next) => {
    const take = this.#awaited.get(req.headers[MARK]);
    if (take) take.recording = this.#recorder.record(req, () => next('router'));
    else next();
  };

  /** One leg, or under UMA up to three: the request, the trade of its ticket, and the request with the RPT. */
  async travel(port, { account, ...wanted }) {
    // A new token each time: the decision cache goes by the token, so the policies run and have a trace to show.
    const token = account ? await this.#server.tokenFor(account, { client: 'shop-spa' }) : undefined;
    const { leg: first, ticket } = await this.#callShop(port, wanted, token);
    if (!ticket || !token) return [first];
    const { leg: trade, rpt } = await this.#redeem(ticket, token);
    if (!rpt) return [first, trade];
    const { leg: again } = await this.#callShop(port, wanted, rpt);
    return [first, trade, { ...again, title: `${again.title}, with the RPT` }];
  }

  async #callShop(port, wanted, token) {
    const id = randomUUID();
    const take = {};
    const headers = { [MARK]: id, ...(token && { authorization: `Bearer ${token}` }) };
    this.#awaited.set(id, take);
    const { result: answer, verdicts } = await this.#traces
      .during(token, () => send(port, wanted, headers))
      .finally(() => this.#awaited.delete(id));

    // A decision comes before the answer, so there is none if it is not there by now.
    const recording = await Promise.race([take.recording, undefined]);
    const steps = recording
      ? stepsOf(await explain(recording))
      : [{ name: 'Status', state: 'refused', text: `${answer.status}`, notes: ['The request reached no enforcer.'] }];
    const leg = {
      title: `${wanted.method} ${wanted.path}`,
      status: answer.status,
      outcome: recording?.decision.outcome ?? 'invalid-request',
      steps: steps.map((step) => (step.name === 'Keycloak' ? { ...step, verdicts } : step)),
      body: answer.body,
    };
    return { leg, ticket: /ticket="([^"]+)"/.exec(answer.headers['www-authenticate'])?.[1] };
  }

  async #redeem(ticket, token) {
    const { result: response, verdicts } = await this.#traces.during(token, () =>
      fetch(`${this.#server.issuer}/protocol/openid-connect/token`, {
        method: 'POST',
        headers: { authorization: `Bearer ${token}` },
        body: new URLSearchParams({
          grant_type: 'urn:ietf:params:oauth:grant-type:uma-ticket',
          ticket,
          submit_request: 'false',
        }),
        signal: AbortSignal.timeout(TIMEOUT_MS),
      }),
    );
    const { access_token: rpt, error } = await response.json();
    const step = { name: 'Keycloak', state: rpt ? 'passed' : 'refused', notes: [], verdicts };
    const leg = {
      title: 'The client trades the ticket',
      status: response.status,
      outcome: rpt ? 'granted' : response.status === 403 ? 'denied' : 'unavailable',
      steps: [{ ...step, text: rpt ? 'issued an RPT' : `refused the ticket (${error})` }],
    };
    return { leg, rpt };
  }
}
