# Replays a recording into the daemon, and prints the decisions. From the repository's root:
#   DATA=$PWD MODEL=s007.bci RECORDING=S007R12.edf docker compose -f docker/compose.yaml up --build
# The three share one network namespace, so LSL and ZeroMQ stay on its loopback.
name: online-bci

x-program: &program
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["${DATA:?give the folder of the model and the recording}:/data:ro"]

services:
  daemon:
    <<: *program
    command: ["run", "${MODEL:?give the model file}", "--stream", "replay"]
    network_mode: none

  subscriber:
    <<: *program
    command: ["listen", "--topic", "decision"]
    network_mode: service:daemon
    depends_on:
      daemon:
        condition: service_healthy
    healthcheck:
      disable: true

  replay:
    <<: *program
    command: ["replay", "${RECORDING:?give the recording file}", "--name", "replay", "--loop"]
    network_mode: service:daemon
    depends_on: [subscriber]
    healthcheck:
      disable: true
