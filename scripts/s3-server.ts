/** One MinIO server on loopback, as S3. It needs `micromamba` the first time. It checks for no update and reports to nobody. */
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { S3Client } from "bun";
import { condaEnvironment } from "./conda.ts";
import { accepts, HOST, processIdOf, type Service, startService, stopService } from "./java.ts";

export const ACCOUNT = { accessKey: "mtbin", secretKey: "mtbin-secret", region: "us-east-1" } as const;

export interface S3Server {
  /** Holds its buckets, its log and its process id. */
  readonly directory: string;
  readonly port: number;
}

export function endpointOf({ port }: Pick<S3Server, "port">): string {
  return `http://${HOST}:${port}`;
}

/** The options of a table or a catalog that lies on this server. */
export function optionsOf(server: Pick<S3Server, "port">): Record<string, string> {
  return {
    "s3.endpoint": endpointOf(server),
    "s3.access-key": ACCOUNT.accessKey,
    "s3.secret-key": ACCOUNT.secretKey,
    "s3.path.style.access": "true",
  };
}

/** The same as variables, which is how `--backup-to` and `restore` take them. */
export function environmentOf(server: Pick<S3Server, "port">): Record<string, string> {
  return {
    AWS_ENDPOINT_URL: endpointOf(server),
    AWS_ACCESS_KEY_ID: ACCOUNT.accessKey,
    AWS_SECRET_ACCESS_KEY: ACCOUNT.secretKey,
    AWS_REGION: ACCOUNT.region,
  };
}

export function clientOf(server: S3Server, bucket: string): S3Client {
  const { accessKey: accessKeyId, secretKey: secretAccessKey, region } = ACCOUNT;
  return new S3Client({ bucket, endpoint: endpointOf(server), accessKeyId, secretAccessKey, region });
}

/** Keeps the buckets that the directory already holds. */
export async function startS3(server: S3Server): Promise<void> {
  const service = serviceOf(server);
  if (processIdOf(service) !== undefined) return;
  if (await accepts(server.port)) throw new Error(`Something else listens on ${HOST}:${server.port}.`);
  const program = join(condaEnvironment("minio", ["minio-server"]), "minio");
  mkdirSync(service.stem, { recursive: true });
  const certificates = join(server.directory, "certificates");
  await startService(service, {
    program,
    args: ["server", service.stem, "--quiet", "--address", `${HOST}:${server.port}`, "--certs-dir", certificates],
    env: {
      MINIO_ROOT_USER: ACCOUNT.accessKey,
      MINIO_ROOT_PASSWORD: ACCOUNT.secretKey,
      MINIO_UPDATE: "off",
      MINIO_CALLHOME_ENABLE: "off",
      MINIO_BROWSER: "off",
    },
    isReady: () =>
      fetch(`${endpointOf(server)}/minio/health/cluster`, { proxy: false }).then(
        ({ ok }) => ok,
        () => false,
      ),
  });
}

export function stopS3(server: S3Server, signal?: "SIGTERM" | "SIGKILL"): Promise<void> {
  return stopService(serviceOf(server), signal);
}

/** On one drive, a bucket is a folder. */
export function createBucket(server: S3Server, name: string): void {
  mkdirSync(join(serviceOf(server).stem, name), { recursive: true });
}

export function serviceOf({ directory }: S3Server): Service {
  return { stem: join(directory, "minio") };
}
