import { parseArgs } from 'node:util';
import { createKit, type DevServer } from '../dev-server/kit.ts';
import { type EvaluationTrace, startServer } from '../dev-server/server.ts';
import { EnforcerError } from '../errors.ts';

const DEFAULT_PORT = '8080';

const USAGE = `Usage: keycloak-enforcer dev [--realm FILE] [--port N] [--client ID]

Runs an authorization server that answers as Keycloak does, for development and tests.

  --realm FILE  a Keycloak realm export; script policies are read from its folder (default: the example realm)
  --port N      the port on 127.0.0.1, or 0 for any free one (default: ${DEFAULT_PORT})
  --client ID   the client to print a keycloak.json for (default: the first with authorization enabled)
  --help        show this text`;

const OPTIONS = {
  realm: { type: 'string' },
  port: { type: 'string', default: DEFAULT_PORT },
  client: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
} as const;

function announce({ url, issuer, config, ignored }: DevServer, isExample: boolean): void {
  const notes = [
    `The realm "${config.realm}" is served at ${url}, on loopback only.`,
    'This server is for development and tests, never for production. Ctrl-C stops it.',
  ];
  if (ignored.length > 0) notes.push('', 'It ignores:', ...ignored.map((line) => `  - ${line}`));
  if (isExample) {
    const form = 'grant_type=password&client_id=shop-spa&username=reader&password=reader';
    notes.push('', 'The accounts are reader, editor, admin and outsider; each password is the name. For a token:');
    notes.push(`  curl -d '${form}' ${issuer}/protocol/openid-connect/token`);
  }
  console.error([...notes, '', 'A keycloak.json that fits:'].join('\n'));
  // Alone on standard output, so that it can be redirected into a file.
  console.log(JSON.stringify(config, undefined, 2));
}

/** A denial that Keycloak might not give would otherwise look like any other. */
function warnOnce(): (trace: EvaluationTrace) => void {
  const seen = new Set<string>();
  return ({ verdicts }) => {
    for (const reason of verdicts.flatMap(({ cannotEvaluate, errors }) => [...cannotEvaluate, ...errors]))
      if (seen.size < seen.add(reason).size) console.error(`Could not evaluate. ${reason}.`);
  };
}

function readArguments(args: string[]) {
  const { values } = parseArgs({ args, options: OPTIONS });
  if (!/^\d{1,5}$/.test(values.port) || Number(values.port) > 65_535)
    throw new RangeError(`--port takes a number from 0 to 65535, not "${values.port}".`);
  return values;
}

/** Resolves to the exit code once the server listens. The server then keeps the process alive. */
export async function runDev(args: string[]): Promise<number> {
  let values: ReturnType<typeof readArguments>;
  try {
    values = readArguments(args);
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    return 2;
  }
  if (values.help) {
    console.log(USAGE);
    return 0;
  }
  try {
    const server = await startServer({ realm: values.realm, port: Number(values.port), onEvaluation: warnOnce() });
    announce(await createKit(server, values.client), values.realm === undefined);
    return 0;
  } catch (error) {
    if (!(error instanceof EnforcerError)) throw error;
    console.error(error.message);
    return 1;
  }
}
