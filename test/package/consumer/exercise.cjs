// Prints what a guard answers to a reader, an outsider and an anonymous caller.
const { createServer } = require('node:http');

module.exports = async function exercise(guard, server) {
  const app = createServer((req, res) => guard(req, res, () => res.end())).listen(0, '127.0.0.1');
  await new Promise((resolve) => app.once('listening', resolve));
  const statuses = [];
  for (const user of ['reader', 'outsider', undefined]) {
    const headers = user ? { authorization: `Bearer ${await server.tokenFor(user)}` } : {};
    statuses.push((await fetch(`http://127.0.0.1:${app.address().port}/orders/7`, { headers })).status);
  }
  console.log(statuses.join(' '));
  app.close();
  // The guard is left open on purpose: the process must end all the same.
  await server.close();
};
