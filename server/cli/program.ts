/** The commands and their flags. Each command's code is loaded when it runs, so that none waits for another's. */
import { Command, InvalidArgumentError, Option } from "commander";
import { description, version } from "../../package.json";
import { ENVIRONMENT_HELP, readEnvironment } from "./environment.ts";
import { FORMATS } from "./output/output.ts";
import { LOG_FORMATS } from "./terminal/log.ts";
import { Interrupted } from "./terminal/signals.ts";
import { describeError, OutputClosed, report } from "./terminal/terminal.ts";

type Pairs = Readonly<Record<string, string>>;

const addSetting = addPair("KEY=VALUE, as in table.local-time-zone=UTC");

/** Returns the exit code. */
export async function run(args: readonly string[]): Promise<number> {
  // A failed write is dealt with where it was made.
  process.stdout.on("error", () => {});
  try {
    await program().parseAsync(args, { from: "user" });
    return 0;
  } catch (error) {
    if (error instanceof OutputClosed) return 0;
    if (error instanceof Interrupted) return error.exitCode;
    report("error", describeError(error));
    return 1;
  }
}

function program(): Command {
  const mtbin = new Command("mtbin")
    .description(description)
    .version(version)
    .showHelpAfterError("Add --help to see the usage.")
    .addHelpText("afterAll", ENVIRONMENT_HELP)
    .hook("preAction", (_, command) => readEnvironment(command));
  mtbin
    .command("serve")
    .description("Keep the tables fresh, and answer SQL over HTTP")
    .addOption(dataOption())
    .option("--host <address>", "where to listen; any address but loopback needs tokens", "127.0.0.1")
    .addOption(portOption("the port, or 0 for any free one"))
    .option("--pg-port <port>", "also speak Postgres's protocol, on this port or with 0 on any free one", parsePort)
    .option("--allow-path <dir>", "let SQL use this folder as well as the working directory (repeatable)", addPath)
    .addOption(setOption())
    .option("--init <file>", "run this SQL at each start, before taking requests")
    .option("--backup-to <target>", "keep a backup current in this folder, or under s3://bucket/prefix")
    .addOption(pluginsOption())
    .addOption(refusedOption("--max-body-mb <n>", "Use --limit body-size, as in --limit body-size=512mb."))
    .addOption(limitOption())
    .addOption(memoryOption())
    .option("--require-token", "ask for tokens on loopback too, as behind a proxy")
    .option("--admin-token <token>", "give the user 'admin' this token; safer as MTBIN_ADMIN_TOKEN")
    .option("--tls-cert <file>", "serve HTTPS with this certificate chain, in PEM")
    .option("--tls-key <file>", "its private key, in PEM")
    .addOption(new Option("--log-format <format>", "of the log on standard error").choices(LOG_FORMATS).default("text"))
    .option("--log-requests", "log each request's route, status, time and user")
    .action(async (flags) => (await import("./commands/serve.ts")).serve(flags));
  withVariables(clientCommand(mtbin, "sql"))
    .description("Run SQL from -e, -f or standard input; with none, open a shell")
    .addOption(new Option("-e, --execute <sql>", "the SQL to run").conflicts("file"))
    .option("-f, --file <file>", "the file of SQL to run")
    .addOption(new Option("--format <format>", "how to print results").choices(FORMATS).default("table"))
    .action(async (flags) => (await import("./commands/sql.ts")).sql(flags));
  withVariables(clientCommand(mtbin, "apply"))
    .description("Make the catalog match the definitions in SQL files")
    .argument("<path...>", "files, or folders to search for *.sql; *.test.sql is passed over")
    .option("--dry-run", "print what would happen to each table and why, and change nothing")
    .option("--offline", "with --dry-run: contact no source or sink, and start no job")
    .option("--prune", "drop the tables, views and stored columns that the files lack, in the databases they use")
    .option("--no-wait", "return at once, without waiting for loads and evolutions")
    .action(async (paths, flags) => (await import("./commands/apply.ts")).apply(paths, flags));
  withVariables(mtbin.command("test"))
    .description("Run each *.test.sql on the other SQL files, with stored tables in the place of connectors")
    .argument("<path...>", "files, or folders to search for *.sql")
    .option("--only <text>", "run only the tests that have this in their path")
    .option("--junit <file>", "also write the results there, as JUnit XML")
    .addOption(setOption())
    .addOption(pluginsOption())
    .addOption(limitOption())
    .action(async (paths, flags) => (await import("./commands/test.ts")).test(paths, flags));
  clientCommand(mtbin, "export")
    .description("Print materialized tables as a script for another engine")
    .argument("[table...]", "by default, all that the engine can run")
    .option("--flink", "for Apache Flink's SQL client; required, as no other engine is known")
    .action(async (tables, flags, command: Command) => {
      // Commander checks a required option before the environment has been read.
      if (!flags.flink) command.error("error: required option '--flink' not specified");
      await (await import("./commands/export.ts")).exportTables(tables, flags);
    });
  mtbin
    .command("check")
    .description("Verify the files of a data directory or a backup; a server may be running")
    .addOption(dataOption("the data directory or the backup"))
    .option("--deep", "also compute each materialized table again, and compare")
    .addOption(pluginsOption())
    .action(async (flags) => (await import("./commands/integrity.ts")).checkCommand(flags));
  mtbin
    .command("backup")
    .description("Copy the last commit of a data directory; a server may be running")
    .argument("<target>", "a new or empty folder for the backup, or s3://bucket/prefix")
    .addOption(dataOption("the data directory"))
    .action(async (target, flags) => (await import("./commands/integrity.ts")).backupCommand(target, flags));
  mtbin
    .command("restore")
    .description("Make a data directory from a backup")
    .argument("<target>", "the backup: a folder, or s3://bucket/prefix")
    .addOption(dataOption("the data directory, which must be new or empty"))
    .action(async (target, flags) => (await import("./commands/integrity.ts")).restoreCommand(target, flags));
  mtbin
    .command("demo")
    .description("Serve a small live pipeline, and show its results changing")
    .addOption(portOption("the port to try first"))
    .option("--pg-port <port>", "the port to try first for Postgres's protocol", parsePort, 5433)
    .action(async (flags) => (await import("./commands/demo.ts")).demo(flags));
  mtbin
    .command("postgres-catalog", { hidden: true })
    .action(async () => (await import("../postgres/catalog/main.ts")).answerCatalogQueries());
  return mtbin;
}

function clientCommand(parent: Command, name: string): Command {
  return parent
    .command(name)
    .addOption(dataOption().conflicts("url"))
    .addOption(pluginsOption().conflicts("url"))
    .option("--url <url>", "use this server, instead of opening a data directory")
    .option("--token <token>", "sign in to that server; safer as MTBIN_TOKEN")
    .option("--tls-ca <file>", "trust this certificate, in PEM, for that server")
    .addOption(limitOption().conflicts("url"))
    .addOption(memoryOption().conflicts("url"));
}

function withVariables(command: Command): Command {
  return command
    .option(
      "--var <name=value>",
      `give \${var:name} this value in every option (repeatable)`,
      addPair("NAME=VALUE, as in topic=orders"),
    )
    .option("--vars <file>", "read such values from a file with a name=value on each line (repeatable)", addPath);
}

function setOption(): Option {
  return new Option("--set <key=value>", "start every session with this setting (repeatable)").argParser(addSetting);
}

function memoryOption(): Option {
  return new Option("--memory <size>", "keep the process near this size, as in 4gb; by default, half of the machine's");
}

function limitOption(): Option {
  return new Option("--limit <name=value>", "change a limit, as in query-time=10min (repeatable)").argParser(
    addSetting,
  );
}

/** Commander refuses an unknown flag by itself, but its environment variable would be ignored without a word. */
function refusedOption(flags: string, advice: string): Option {
  return new Option(flags).hideHelp().argParser(() => {
    throw new InvalidArgumentError(`This flag has been removed. ${advice}`);
  });
}

function dataOption(help = "the data directory, made if it is missing"): Option {
  return new Option("--data <dir>", help).default("mtbin-data");
}

function pluginsOption(): Option {
  return new Option("--plugins <module>", "a JavaScript or TypeScript file that exports functions or other plug-ins");
}

function portOption(help: string): Option {
  return new Option("--port <port>", help).argParser(parsePort).default(8083);
}

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError("It must be a whole number from 0 to 65535.");
}

function addPath(path: string, earlier: readonly string[] = []): string[] {
  return [...earlier, path];
}

function addPair(form: string): (pair: string, earlier?: Pairs) => Pairs {
  return (pair, earlier) => {
    const equals = pair.indexOf("=");
    if (equals < 1) throw new InvalidArgumentError(`It must be ${form}.`);
    return { ...earlier, [pair.slice(0, equals)]: pair.slice(equals + 1) };
  };
}
