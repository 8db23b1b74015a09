import { unescape as percentDecode } from 'node:querystring';
import type { Call } from '../call.ts';
import type { Client } from '../realm/model.ts';
import { sameSecret } from '../realm/passwords.ts';
import { reject } from '../reply.ts';
import { checkOrigin } from './origins.ts';

const REFUSED = 'Invalid client or Invalid client credentials';

/** Both parts are form-encoded (RFC 6749, section 2.3.1). */
function basicCredentials({ headers }: Call): (string | undefined)[] {
  const encoded = /^basic\s+(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? '';
  const parts = /^([^:]*):(.*)$/s.exec(Buffer.from(encoded, 'base64').toString())?.slice(1) ?? [];
  return parts.map((part) => percentDecode(part.replaceAll('+', ' ')));
}

/** By Basic authentication or by form fields, which win. A public client only names itself. */
export function authenticateClient(call: Call): Client {
  const [basicId, basicSecret] = basicCredentials(call);
  const client = call.realm.clients.get(call.form.get('client_id') ?? basicId ?? '');
  if (!client?.settings.enabled) reject(401, 'invalid_client', REFUSED);
  const { publicClient, clientAuthenticatorType } = client.settings;
  const secret = call.form.get('client_secret') ?? basicSecret;
  const proven =
    clientAuthenticatorType === 'client-secret' && secret !== undefined && sameSecret(secret, client.secret);
  if (!publicClient && !proven) reject(401, 'unauthorized_client', REFUSED);
  return client;
}

/** For the endpoints that hand out or end tokens. */
export function authenticateActiveClient(call: Call): Client {
  const client = authenticateClient(call);
  checkOrigin(call, client);
  if (client.settings.bearerOnly) reject(400, 'invalid_client', 'Bearer-only not allowed');
  return client;
}
