module.exports = require('#dist/dev-server/testing');
