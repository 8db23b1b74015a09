module.exports = require('#dist/fetch');
