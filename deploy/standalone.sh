#!/usr/bin/env bash
# Start a standalone master and two workers on loopback, submit one job, and stop them again.
#
#   deploy/standalone.sh [spark-submit options] jobs/run.py CONFIG [fairltc options]
#
# PYTHON        the Python that has fairltc and pyspark (default: python3)
# WORKER_CORES  the cores of each worker (default: 1)
# CLUSTER_DIR   a folder in which to keep logs and process ids (default: a temporary one, removed on success)
set -euo pipefail

if [ $# -eq 0 ]; then
  echo "usage: $0 [spark-submit options] jobs/run.py CONFIG [fairltc options]" >&2
  exit 2
fi

PYSPARK_PYTHON=$("${PYTHON:-python3}" -c 'import sys; print(sys.executable)')
SPARK_HOME=$("$PYSPARK_PYTHON" -c 'from fairltc.runtimes.spark.session.folders import spark_home; print(spark_home())')
export PYSPARK_PYTHON SPARK_HOME SPARK_LOCAL_IP=127.0.0.1
export SPARK_MASTER_OPTS="-Dspark.master.rest.enabled=false ${SPARK_MASTER_OPTS:-}"
jars=$("$PYSPARK_PYTHON" -m fairltc.spark.jars)
cores=${WORKER_CORES:-1}
folder=${CLUSTER_DIR:-$(mktemp -d)}
mkdir -p "$folder"
started=()

# Run a command in a process group of its own, so that a worker's executors are stopped with it.
start() {
  set -m
  "$@" </dev/null &
  set +m
  started+=($!)
}

start_daemon() {
  local name=$1 class=$2
  shift 2
  start "$SPARK_HOME/bin/spark-class" "org.apache.spark.deploy.$class" \
    --host 127.0.0.1 --port 0 --webui-port 0 "$@" >"$folder/$name.log" 2>&1
  echo $! >"$folder/$name.pid"
}

# Wait for a daemon to log a pattern, and print what matched.
await() {
  local name=$1 pattern=$2 deadline=$((SECONDS + 180))
  until grep -m 1 -o -E "$pattern" "$folder/$name.log"; do
    if ! kill -0 "$(cat "$folder/$name.pid")" 2>/dev/null || [ $SECONDS -gt $deadline ]; then
      echo "The $name did not start. See $folder/$name.log." >&2
      return 1
    fi
    sleep 0.2
  done
}

stop() {
  local status=$? group
  for group in ${started[@]+"${started[@]}"}; do
    kill -- "-$group" 2>/dev/null || true
  done
  wait
  if [ $status -ne 0 ]; then
    echo "The cluster's logs are in $folder." >&2
  elif [ -z "${CLUSTER_DIR:-}" ]; then
    rm -rf "$folder"
  fi
}
trap stop EXIT
trap 'exit 130' INT
trap 'exit 143' TERM

start_daemon master master.Master
master=$(await master 'spark://127\.0\.0\.1:[0-9]+')
for worker in worker-1 worker-2; do
  SPARK_LOCAL_DIRS="$folder/$worker/local" start_daemon $worker worker.Worker \
    --cores "$cores" --work-dir "$folder/$worker" "$master"
done
for worker in worker-1 worker-2; do
  await $worker 'Successfully registered' >/dev/null
done

start "$SPARK_HOME/bin/spark-submit" --master "$master" ${jars:+--jars "$jars"} \
  --properties-file "$(dirname "$0")/spark.conf" \
  --conf spark.driver.host=127.0.0.1 \
  --conf spark.cores.max=$((2 * cores)) \
  --conf spark.scheduler.minRegisteredResourcesRatio=1 \
  --conf spark.sql.shuffle.partitions=$((4 * cores)) \
  --conf spark.log.level=WARN \
  "$@"
wait $!
