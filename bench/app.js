// One contender behind the one Express route, in a process of its own.
import { once } from 'node:events';
import express from 'express';
import { contenders } from './contenders.js';
import { countCalls } from './support.js';

const counter = countCalls();
const [realm] = await once(process, 'message');
const app = express();
app.get('/orders/:id', ...(await contenders[process.argv[2]].make(realm)), (req, res) =>
  res.json({ order: req.params.id }),
);
const server = app.listen(0, '127.0.0.1');
await once(server, 'listening');

process.on('disconnect', () => process.exit());
process.on('message', () => {
  const { user, system } = process.cpuUsage();
  process.send({ cpu: user + system, calls: counter.calls });
});
process.send(`http://127.0.0.1:${server.address().port}`);
