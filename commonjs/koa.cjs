module.exports = require('#dist/koa');
