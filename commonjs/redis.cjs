module.exports = require('#dist/store/redis');
