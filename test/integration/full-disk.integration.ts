/** A disk that really is full: a small tmpfs, in a mount namespace that ends with the test. Linux only. */
import { expect, onTestFinished, test } from "bun:test";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { BINARY, mtbin, Process, TestServer } from "../support/binary.ts";
import { FILES, Ledger, PIPELINE } from "../support/ledger.ts";

const canMount = process.platform === "linux" && Bun.spawnSync(["sh", "-c", "unshare -rm true"]).success;

/** The server again, with its data on 24 MB. */
async function onSmallDisk(server) {
  const { folder } = server;
  mkdirSync(server.path("small"));
  const script = "mount -t tmpfs -o size=24m none small && echo mounted && exec sleep 600";
  const holder = Process.forTest(["-rm", "sh", "-c", script], { folder, binary: Bun.which("unshare") });
  await holder.shows(/mounted/);
  const inside = ["-t", String(holder.child.pid), "-U", "-m", "-w", "--preserve-credentials", BINARY];
  const options = { folder, binary: Bun.which("nsenter") };
  server.restart = async (signal = "SIGTERM") => {
    const code = await server.process.stop(signal);
    server.process = new Process([...inside, "serve", "--data", "small/data", "--port", "0"], options);
    [server.url] = await server.process.shows(/http:\S+(?=\n)/);
    return code;
  };
  await server.restart();
  const filler = `/proc/${holder.child.pid}/cwd/small/filler`;
  return {
    fill: () => expect(() => writeFileSync(filler, Buffer.alloc(25 << 20), { flag: "a" })).toThrow("ENOSPC"),
    free: () => rmSync(filler),
    run: (...args) => mtbin([...inside, ...args], options),
  };
}

async function start() {
  const server = await TestServer.start({ files: FILES });
  onTestFinished(() => server.close());
  const disk = await onSmallDisk(server);
  const ledger = new Ledger(server);
  await server.sql(`${PIPELINE}; FLUSH`);
  await ledger.upload(3000);
  await ledger.verifyAll();
  return { server, disk, ledger };
}

/** SQLite's log may have room left from before. */
async function expectRefusals(ledger) {
  const refusal = { status: 507, error: { message: expect.stringContaining("the disk is full") } };
  expect(await ledger.upload(3000)).toMatchObject(refusal);
  let answer = { status: 200 };
  for (let tries = 0; answer.status === 200 && tries < 100; tries++) answer = await ledger.upload(1000);
  expect(answer).toMatchObject(refusal);
  expect(await ledger.verifyUploads()).toEqual(ledger.acknowledged);
}

test.if(canMount)("writes are refused, reads go on, and work resumes with space", async () => {
  const { server, disk, ledger } = await start();
  disk.fill();
  await expectRefusals(ledger);
  for (let count = 0; count < 20; count++) ledger.click();
  expect(await server.value("SELECT n FROM total")).toBeGreaterThanOrEqual(3000);
  expect((await server.fetch("/health")).status).toBe(200);
  expect(await disk.run("backup", "--data", "small/data", "saved")).toMatchObject({ code: 0 });
  expect((await disk.run("backup", "--data", "small/data", "small/saved")).stderr).toContain("the disk is full");
  disk.free();
  await ledger.verifyAll();
  expect(await disk.run("check", "--deep", "--data", "small/data")).toMatchObject({ code: 0 });
});

for (const signal of ["SIGTERM", "SIGKILL"]) {
  test.if(canMount)(`after ${signal}, a server starts on a full disk and answers`, async () => {
    const { server, disk, ledger } = await start();
    disk.fill();
    await expectRefusals(ledger);
    expect(await server.process.stop(signal)).toBe(signal === "SIGTERM" ? 0 : 137);
    disk.fill();
    await server.restart();
    await expectRefusals(ledger);
    disk.free();
    await ledger.verifyAll();
  });
}

test.if(canMount)("a disk that filled while the server was stopped can be freed by DROP", async () => {
  const { server, disk, ledger } = await start();
  await server.sql("SET 'execution.runtime-mode' = 'batch'; CREATE TABLE spare AS SELECT note FROM events");
  await server.process.stop();
  disk.fill();
  await server.restart();
  expect(await ledger.verifyUploads()).toEqual(ledger.acknowledged);
  await server.sql("DROP TABLE spare");
  expect(await server.sql("SHOW TABLES LIKE 'spare'")).toEqual([]);
});
