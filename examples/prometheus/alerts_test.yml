# promtool test rules examples/prometheus/alerts_test.yml
#
# In each test the job "bad" should alert, and the others come close without doing so.
rule_files:
  - alerts.yml

evaluation_interval: 1m

tests:
  - name: the failure ratio is taken over all replicas, and needs some traffic
    interval: 1m
    input_series:
      - { series: 'sentinel_successes_total{job="bad",instance="a"}', values: 0+100x20 }
      - { series: 'sentinel_failures_total{job="bad",instance="a"}', values: 0+0x20 }
      - { series: 'sentinel_successes_total{job="bad",instance="b"}', values: 0+80x20 }
      - { series: 'sentinel_failures_total{job="bad",instance="b"}', values: 0+20x20 }
      - { series: 'sentinel_successes_total{job="fine",instance="a"}', values: 0+96x20 }
      - { series: 'sentinel_failures_total{job="fine",instance="a"}', values: 0+4x20 }
      - { series: 'sentinel_successes_total{job="quiet",instance="a"}', values: 0+1x20 }
      - { series: 'sentinel_failures_total{job="quiet",instance="a"}', values: 0+1x20 }
      - { series: 'sentinel_successes_total{job="idle",instance="a"}', values: 0+0x20 }
      - { series: 'sentinel_failures_total{job="idle",instance="a"}', values: 0+0x20 }
    alert_rule_test:
      - { alertname: SentinelHighFailureRatio, eval_time: 4m, exp_alerts: [] }
      - alertname: SentinelHighFailureRatio
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, job: bad }
            exp_annotations: { summary: 10% of runs fail in bad }

  - name: a retry storm alerts though every run succeeds, and keeps the observer's labels
    interval: 1m
    input_series:
      - { series: 'sentinel_successes_total{job="bad",host="db"}', values: 0+100x20 }
      - { series: 'sentinel_failures_total{job="bad",host="db"}', values: 0+0x20 }
      - { series: 'sentinel_retries_total{job="bad",host="db"}', values: 0+80x20 }
      - { series: 'sentinel_successes_total{job="fine",host="db"}', values: 0+100x20 }
      - { series: 'sentinel_failures_total{job="fine",host="db"}', values: 0+0x20 }
      - { series: 'sentinel_retries_total{job="fine",host="db"}', values: 0+40x20 }
    alert_rule_test:
      - { alertname: SentinelRetryStorm, eval_time: 4m, exp_alerts: [] }
      - alertname: SentinelRetryStorm
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: bad, host: db }
            exp_annotations: { summary: Retries add 80% to the calls of bad }

  - name: an open circuit alerts through its probes, until it closes
    interval: 1m
    input_series:
      - { series: 'sentinel_circuit_state{job="bad",instance="a"}', values: 0 2 1 2 2 0 }
      - { series: 'sentinel_circuit_state{job="brief",instance="b"}', values: 0 2 0 2 0 0 }
    alert_rule_test:
      - alertname: SentinelCircuitOpen
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: bad, instance: a }
            exp_annotations: { summary: A circuit in a has not closed for two minutes }
      - { alertname: SentinelCircuitOpen, eval_time: 5m, exp_alerts: [] }

  - name: a growing queue alerts, and a steady or draining one does not
    interval: 1m
    input_series:
      - { series: 'sentinel_pending_total{job="bad",instance="a"}', values: 0+20x20 }
      - { series: 'sentinel_pending_total{job="steady",instance="b"}', values: 50+0x20 }
      - { series: 'sentinel_pending_total{job="draining",instance="c"}', values: 900-20x20 }
    alert_rule_test:
      - { alertname: SentinelQueueGrowing, eval_time: 4m, exp_alerts: [] }
      - alertname: SentinelQueueGrowing
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: bad, instance: a }
            exp_annotations: { summary: "200 runs wait for a slot in a, and the queue grows" }

  - name: one panic alerts for ten minutes, and a restart is no panic
    interval: 1m
    input_series:
      - { series: 'sentinel_panics_total{job="bad",instance="a"}', values: 0 0 1+0x20 }
      - { series: 'sentinel_panics_total{job="restarted",instance="b"}', values: 7 7 0+0x20 }
    alert_rule_test:
      - alertname: SentinelPanics
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, job: bad }
            exp_annotations: { summary: A task in bad has panicked in the last ten minutes }
      - { alertname: SentinelPanics, eval_time: 15m, exp_alerts: [] }

  - name: abandoned work alerts only when it stays
    interval: 1m
    input_series:
      - { series: 'sentinel_abandoned{job="bad",instance="a"}', values: 0 3+0x20 }
      - { series: 'sentinel_abandoned{job="brief",instance="b"}', values: 1+0x5 0 1+0x10 }
    alert_rule_test:
      - { alertname: SentinelAbandonedWork, eval_time: 9m, exp_alerts: [] }
      - alertname: SentinelAbandonedWork
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, job: bad, instance: a }
            exp_annotations: { summary: 3 attempts in a still run after their abort }
