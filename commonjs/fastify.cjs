module.exports = require('#dist/fastify');
