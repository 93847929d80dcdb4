# For observers with no namespace or subsystem. For others, replace "sentinel_" with their prefix.
#
# Ratios are taken over all replicas and keep every label but `instance`, so each child of a
# VecObserver alerts by itself. What goes wrong within one process is reported for that process.
groups:
  - name: sentinel
    rules:
      - record: job:sentinel_runs:rate5m
        expr: >
          sum without (instance) (
            rate(sentinel_successes_total[5m]) + rate(sentinel_failures_total[5m])
          )

      - alert: SentinelHighFailureRatio
        # Below one run in ten seconds, a single failure would be enough.
        expr: >
          sum without (instance) (rate(sentinel_failures_total[5m])) / job:sentinel_runs:rate5m > 0.05
          and job:sentinel_runs:rate5m > 0.1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value | humanizePercentage }} of runs fail in {{ $labels.job }}"

      - alert: SentinelRetryStorm
        expr: >
          sum without (instance) (rate(sentinel_retries_total[5m])) / job:sentinel_runs:rate5m > 0.5
          and job:sentinel_runs:rate5m > 0.1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Retries add {{ $value | humanizePercentage }} to the calls of {{ $labels.job }}"

      - alert: SentinelCircuitOpen
        # Half-open counts too, or every probe would start the wait again.
        expr: sentinel_circuit_state > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "A circuit in {{ $labels.instance }} has not closed for two minutes"

      - alert: SentinelQueueGrowing
        expr: sentinel_pending_total > 10 and deriv(sentinel_pending_total[5m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} runs wait for a slot in {{ $labels.instance }}, and the queue grows"

      - alert: SentinelPanics
        expr: sum without (instance) (increase(sentinel_panics_total[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "A task in {{ $labels.job }} has panicked in the last ten minutes"

      - alert: SentinelAbandonedWork
        expr: sentinel_abandoned > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} attempts in {{ $labels.instance }} still run after their abort"
