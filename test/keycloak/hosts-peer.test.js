// What a request's facts tell of the connection. It is here because it needs openssl.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer, get } from 'node:https';
import express from 'express';
import { expect, onTestFinished, test } from 'vitest';
import { HttpFacts } from '../../src/hosts/request.ts';

test('the origin, the trust in the peer and its certificate', async () => {
  const request = 'req -x509 -newkey ed25519 -nodes -subj /CN=peer -addext subjectAltName=IP:127.0.0.1 -keyout -';
  const pem = execFileSync('openssl', request.split(' '), { stdio: 'pipe' });
  const app = express().use((req, res) => {
    const { origin, isFromTrustedProxy, clientCertificate } = new HttpFacts(req);
    res.json([origin, isFromTrustedProxy, clientCertificate?.subject]);
  });
  const options = { key: pem, cert: pem, requestCert: true, rejectUnauthorized: false };
  const server = createServer(options, app).listen(0, '127.0.0.1');
  onTestFinished(() => server.close());
  await once(server, 'listening');
  const url = `https://127.0.0.1:${server.address().port}`;
  const ask = async (identity) => {
    const headers = { 'x-forwarded-host': 'Shop.example, inner', 'x-forwarded-port': '8443' };
    const [response] = await once(get(url, { ca: pem, agent: false, headers, ...identity }), 'response');
    return JSON.parse(Buffer.concat(await response.toArray()));
  };
  expect(await ask({ key: pem, cert: pem })).toEqual([url, false, 'CN=peer']);
  app.set('trust proxy', 'loopback');
  expect(await ask()).toEqual(['https://shop.example:8443', true, null]);
});
