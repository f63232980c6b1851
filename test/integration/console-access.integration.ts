/** Signing in to the console, and out. */
import { expect, test } from "bun:test";
import { TestServer } from "../support/binary.ts";
import { comesIntoView, SCREENS, useConsole } from "./console-page.ts";

const openConsole = useConsole();

test("asks for a token when the server wants one, and shows a reader only what is theirs", async () => {
  await using server = await TestServer.start();
  await server.sql(`CREATE TABLE hidden (n INT); INSERT INTO hidden VALUES (1);
    CREATE MATERIALIZED TABLE shared AS SELECT n FROM hidden`);
  const token = (await server.sql("CREATE USER ann ROLE reader"))[0].at(-1);
  await server.sql("GRANT SELECT ON shared TO ann");
  server.args = ["--require-token"];
  await server.restart();
  const { page, showsRows, open, click } = await openConsole(server);
  await page.getByLabel("Token").fill("mtb_wrong");
  await click("Sign in");
  await page.getByText("did not accept").waitFor();
  await page.getByLabel("Token").fill(token);
  await click("Sign in");
  await open("shared");
  await showsRows([["1"]]);
  expect(await page.getByRole("link", { name: "hidden" }).count()).toBe(0);
  await click("Suspend");
  expect(await page.getByRole("alert").textContent()).toContain("ann");
  await click("Sign out");
  await page.getByLabel("Token").waitFor();
});

test.each(SCREENS)("on a %s, nothing of a user stays once they have gone", async (_, screen) => {
  await using server = await TestServer.start();
  await server.sql("CREATE TABLE salaries (n INT); INSERT INTO salaries VALUES (4711)");
  const newToken = (sql) => server.value(sql);
  const [ann, bob] = [await newToken("CREATE USER ann ROLE reader"), await newToken("CREATE USER bob ROLE reader")];
  await server.sql("GRANT SELECT ON salaries TO ann");
  const { page, editor, run, showsRows, open, click } = await openConsole(server, screen);
  const signIn = async (token, user) => {
    await page.getByLabel("Token").fill(token);
    await click("Sign in");
    await comesIntoView(page.getByText(`Signed in as ${user}, reader`));
    await open("SQL editor");
  };
  const readSalaries = async () => {
    await run("SELECT * FROM salaries");
    await showsRows([["4711"]]);
  };
  const allHeld = () => page.evaluate(() => document.documentElement.textContent + JSON.stringify(sessionStorage));

  await signIn(ann, "ann");
  await readSalaries();
  await signIn(await newToken("ALTER USER ann RESET TOKEN"), "ann");
  expect(await editor.textContent()).toBe("SELECT * FROM salaries");
  const latest = await newToken("ALTER USER ann RESET TOKEN");
  await signIn(bob, "bob");
  expect(await allHeld()).not.toMatch(/salaries|4711/);

  await click("Sign out");
  await signIn(latest, "ann");
  await readSalaries();
  await server.process.stop();
  await click("Sign out");
  await page.getByLabel("Token").waitFor();
  expect(await allHeld()).not.toMatch(/salaries|4711|mtb_/);
});

test("a script that shuts its own caller out runs on, and its token is shown", async () => {
  await using server = await TestServer.start();
  const { page, run, open, click } = await openConsole(server);
  await open("SQL editor");
  await run("CREATE USER ann ROLE admin; CREATE TABLE later (n INT)");
  await page.getByLabel("Token").fill(await page.getByText(/^mtb_/).and(page.locator(".sign-in code")).textContent());
  await click("Sign in");
  await page.getByText("Signed in as ann, admin").waitFor();
  await open("later");
});
