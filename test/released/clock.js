// Loaded into a server's processes, to take them back to when stored data was made. None of it has then expired.
const { now } = Date;
Date.now = () => now() - Number(process.env.CLOCK_BACK_MS);
