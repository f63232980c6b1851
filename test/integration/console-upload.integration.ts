/** Making a table of a file in the console. */
import { describe, expect, test } from "bun:test";
import { TestServer } from "../support/binary.ts";
import { comesIntoView, IMAGE, SCREENS, useConsole } from "./console-page.ts";

const openConsole = useConsole();

async function openUploads(server, screen) {
  const steps = await openConsole(server, screen);
  const { page, click } = steps;
  const dialog = page.getByRole("dialog");
  const choose = async (name, contents) => {
    await Bun.write(server.path("chosen", name), contents);
    const [chooser] = await Promise.all([page.waitForEvent("filechooser"), click("Upload a file")]);
    await chooser.setFiles(server.path("chosen", name));
  };
  const columns = async () => {
    await dialog.getByRole("table").waitFor();
    return (await dialog.locator("tbody td").allTextContents()).join(" ");
  };
  return { ...steps, dialog, choose, columns, problem: () => dialog.getByRole("alert").textContent() };
}

describe.each(SCREENS)("on a %s", (_, screen) => {
  test("files that are dropped become tables in turn, under names that are free", async () => {
    await using server = await TestServer.start();
    await server.sql("CREATE TABLE sales_2025 (n INT)");
    const parquet = await server.post("/sql", "SELECT 1.50 AS price", { Accept: "application/vnd.apache.parquet" });
    const files = [
      ["Sales 2025.CSV", [...Buffer.from(`id;${IMAGE}\r\n1;2025-01-02\r\n`)]],
      ["order.parquet", [...(await parquet.bytes())]],
    ];
    const { page, editor, dialog, open, columns, click, showsRows } = await openUploads(server, screen);
    await open("SQL editor");
    const dataTransfer = await page.evaluateHandle((all) => {
      const transfer = new DataTransfer();
      for (const [name, bytes] of all) transfer.items.add(new File([new Uint8Array(bytes)], name));
      return transfer;
    }, files);
    await editor.dispatchEvent("dragover", { dataTransfer });
    await page.getByText("Drop the file").waitFor();
    await editor.dispatchEvent("drop", { dataTransfer });

    expect(await columns()).toBe(`id BIGINT ${IMAGE} DATE`);
    expect(await dialog.getByLabel("Table name").inputValue()).toBe("sales_2025_2");
    await comesIntoView(dialog.getByRole("button", { name: "Create table" }));
    await click("Create table");
    await dialog.getByText("order.parquet").waitFor();
    expect(await columns()).toBe("price DECIMAL(3, 2)");
    await dialog.getByLabel("Table name").press("Enter");
    await showsRows([["1.50"]]);
    expect(await server.sql("TABLE sales_2025_2")).toEqual([[1, "2025-01-02"]]);
    await open("SQL editor");
    expect(await editor.textContent()).not.toContain("2025");
  });

  test("a bad file is explained, leaves no table, and can be put right", async () => {
    await using server = await TestServer.start({ args: ["--limit", "body-size=12mb"] });
    const { page, dialog, choose, columns, problem, click, showsRows } = await openUploads(server, screen);
    await choose("book.xlsx", "PK\x03\x04");
    await dialog.getByText("Save a workbook as CSV").waitFor();
    await page.keyboard.press("Escape");
    await choose("huge.csv", Buffer.alloc(13 << 20, "1\n"));
    expect(await problem()).toContain("over the limit of 12 MB");
    await click("Cancel");

    await choose("people.csv", Buffer.from("id,name\n1,Jos\xe9\n", "latin1"));
    expect(await problem()).toContain("charset");
    await dialog.getByLabel("Options").fill("'csv.charset' = 'windows-1252', header=true");
    await click("Create table");
    await showsRows([["1", "José"]]);

    await choose("towns.csv", "name,city\nAnn,Oslo\n");
    await columns();
    await click("Edit columns");
    await dialog.getByLabel("Columns, as in").fill("who STRING, town STRING");
    await click("Create table");
    await dialog.getByText("in the header, no name matches").waitFor();
    await click("Cancel");

    await choose("large.jsonl", `${'{"amount": 10}\n'.repeat(700_000)}{"amount": 19.99}\n`);
    expect(await columns()).toBe("amount BIGINT");
    await click("Create table");
    expect(await problem()).toMatch(/^No table was made.*line 700001/);
    expect(await server.sql("SHOW TABLES")).toEqual([["people"]]);
    await click("Edit columns");
    await dialog.getByLabel("Columns, as in").fill("amount DECIMAL(10, 2)");
    await click("Create table");
    await page.getByRole("heading", { name: "large", exact: true }).waitFor();
    expect(await server.value("SELECT SUM(amount) FROM `large`")).toBe("7000019.99");
  });

  test("a user makes a table only where they may", async () => {
    await using server = await TestServer.start();
    const token = (await server.sql("CREATE DATABASE shop; CREATE USER ann ROLE writer"))[0].at(-1);
    await server.sql("GRANT CREATE ON DATABASE shop TO ann");
    const { page, dialog, choose, problem, click, showsRows } = await openUploads(server, screen);
    await page.getByLabel("Token").fill(token);
    await click("Sign in");
    await choose("notes.json.gz", Bun.gzipSync('[{"n": 1}]'));
    expect(await problem()).toContain("CREATE");
    await dialog.getByLabel("Table name").fill("shop.notes");
    await click("Create table");
    await showsRows([["1"]]);
  });
});
