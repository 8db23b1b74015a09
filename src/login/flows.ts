export { handleCallback } from './callback.ts';
export { handleLogout, logOutLocally } from './logout.ts';
export { handleAdminAction, handleBackChannel, handleFrontChannel } from './logout-calls.ts';
export { endRejected, openSession } from './sessions.ts';
export { startLogin } from './start.ts';
export { exchangeCode, refreshTokens } from './token-calls.ts';
