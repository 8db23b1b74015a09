module.exports = require('#dist/hono');
