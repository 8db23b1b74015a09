// Reads keys and certificates. A message never repeats a value: what was taken for a path may be the key itself.
import { createPrivateKey, type JsonWebKey, type KeyObject, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { type Config, keyFault, partWith } from '../config/config.ts';
import { isObject, type JsonObject, parseJson } from '../util/json.ts';

const FILE_NAME = /\.(pem|key|crt|cer|json|jwk|jks|p12|pfx)$/i;
const CONVERT =
  'A Java keystore or PKCS #12 file cannot be read. Convert it: keytool -importkeystore -srckeystore FILE ' +
  '-destkeystore store.p12 -deststoretype pkcs12 && openssl pkcs12 -in store.p12 -nodes -out store.pem';

function textOrFile(config: Config, key: string, value: string): string {
  // An environment variable often holds its line breaks as \n.
  if (value.includes('-----BEGIN')) return value.replaceAll('\\n', '\n');
  if (value.trimStart().startsWith('{')) return value;
  if (value.startsWith('REPLACE WITH'))
    throw keyFault(config, key, `still holds Keycloak's placeholder. Give the path of a PEM or JWK file. ${CONVERT}`);
  const { directory } = partWith(config, key);
  const path = resolve(directory, value);
  try {
    return readFileSync(path, 'utf8').replace(/^\uFEFF/, '');
  } catch (error) {
    const file = FILE_NAME.test(value) ? `the file ${path}` : 'a file that';
    const reason = `${FILE_NAME.test(value) ? ', which' : ''} cannot be read (${(error as NodeJS.ErrnoException).code})`;
    throw keyFault(config, key, `names ${file}${reason}. Give a path from ${directory}, or PEM text`);
  }
}

/** The PEM text that `key` holds, or that of the file it names. */
function readPem(config: Config, key: string, value: string): string {
  const pem = textOrFile(config, key, value);
  if (pem.includes('-----BEGIN')) return pem;
  throw keyFault(config, key, `must be PEM. ${CONVERT}`);
}

/** `first` is the first certificate of `pem`. */
export function readCertificates(config: Config, key: string, value: string): { pem: string; first: X509Certificate } {
  const pem = readPem(config, key, value);
  try {
    return { pem, first: new X509Certificate(pem) };
  } catch {
    throw keyFault(config, key, 'holds no certificate. It needs a block that starts -----BEGIN CERTIFICATE-----');
  }
}

export function readPrivateKey(
  config: Config,
  key: string,
  value: string | JsonObject,
  passphrase = '',
): { privateKey: KeyObject; jwk?: JsonObject } {
  const content = typeof value === 'string' ? textOrFile(config, key, value) : value;
  const jwk = typeof content === 'string' ? parseJson(content) : content;
  const pem = typeof content === 'string' && content.includes('-----BEGIN') ? content : undefined;
  if (!isObject(jwk) && !pem) throw keyFault(config, key, `must be PEM or a JWK. ${CONVERT}`);
  try {
    if (isObject(jwk)) return { privateKey: createPrivateKey({ key: jwk as JsonWebKey, format: 'jwk' }), jwk };
    return { privateKey: createPrivateKey({ key: String(pem), passphrase }) };
  } catch {
    if (pem?.includes('ENCRYPTED')) throw keyFault(config, key, 'is encrypted, and "passphrase" is missing or wrong');
    throw keyFault(config, key, 'holds no private key. A public key, a certificate or a key set will not do');
  }
}
