import type { JsonObject } from '../util/json.ts';
import { objectOf } from './answers.ts';
import type { Connection } from './connection.ts';
import { payerOfToken } from './payer.ts';

export async function fetchUserInfo(
  connection: Connection,
  token: string,
  payer = payerOfToken(token),
): Promise<JsonObject> {
  const url = await connection.discovery.endpoint('userinfo_endpoint');
  const headers = { authorization: `Bearer ${token}`, accept: 'application/json' };
  return objectOf('userinfo', await connection.transport.send({ purpose: 'userinfo', url, headers, payer }));
}
