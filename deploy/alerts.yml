# Prometheus alert rules for Slotwise. List this file under `rule_files`; docs/alerts.md explains each rule.
#
# Scrape all the replicas that share a store under one `job`. Each of them shows every cell, so the rules
# take one value for each job and cell, and raise one alert however many replicas there are.
groups:
  - name: slotwise-cells
    rules:
      # The cells that have had a slot in the last minute. The figures of any other cell are frozen, so only
      # SlotwiseCellSilent speaks of it. If your slots are further apart, raise this limit, and keep each
      # `for` of the rules that use it above the limit.
      - record: job_cell:slotwise_cell_seconds_since_report:reporting
        expr: min by (job, cell) (slotwise_cell_seconds_since_report) < 60

      # While the store refuses writes every cell is silent, and SlotwiseStoreRefusesWrites names the cause.
      - alert: SlotwiseCellSilent
        expr: |
          min by (job, cell) (slotwise_cell_seconds_since_report)
            unless job_cell:slotwise_cell_seconds_since_report:reporting
            unless on (job) max by (job) (slotwise_store_writable) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Cell {{ $labels.cell }} has had no slot for {{ $value | humanizeDuration }}.
          description: >-
            Check that the cell's controller is running, that it reaches the service, and that its reports
            are not refused. If the cell is no longer in use, delete it.

      - alert: SlotwisePromiseMissed
        expr: |
          max by (job, cell) (slotwise_cell_arms_short) > 0
            and job_cell:slotwise_cell_seconds_since_report:reporting
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} arm(s) of cell {{ $labels.cell }} miss a promise."
          description: >-
            Open the cell on the dashboard, whose list of arms and events say which promise is missed and
            why. Then lower that promise, raise the arm's priority, or give the cell more capacity.

      - alert: SlotwiseFlowStarved
        expr: |
          max by (job, cell) (slotwise_cell_arms_starved) > 0
            and job_cell:slotwise_cell_seconds_since_report:reporting
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value }} flow(s) of cell {{ $labels.cell }} have data and get no grant."
          description: >-
            Open the cell on the dashboard to see which flows are starved. Then give them a min_rate or a
            max_wait, or lower the promises and priorities of the flows that take the whole cell.

      # A busy cell may be a little overdue at every scrape. The count falls when a round ends, so a count
      # that only rises means that none does.
      - alert: SlotwisePlanStale
        expr: |
          max by (job, cell) (
            slotwise_cell_plan_overdue_slots
              and delta(slotwise_cell_plan_overdue_slots[5m]) > 0
              and resets(slotwise_cell_plan_overdue_slots[5m]) == 0
          )
            and job_cell:slotwise_cell_seconds_since_report:reporting
            unless max by (job, cell) (slotwise_cell_pinned) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Cell {{ $labels.cell }} has stopped learning, and goes on with an old plan.
          description: >-
            Read the cell's warnings and the worker's log for a failed plan. If slotwise_job_backlog stays
            above 0, start more workers.

      # A cell whose users come and go may be solving at every scrape, but it keeps getting plans.
      - alert: SlotwiseChangeNotPlanned
        expr: |
          max by (job, cell) (
            slotwise_cell_solving == 1
              and changes(slotwise_cell_plans_accepted_total[5m]) == 0
              and changes(slotwise_cell_plans_rejected_total[5m]) == 0
          )
            and job_cell:slotwise_cell_seconds_since_report:reporting
            unless max by (job, cell) (slotwise_cell_pinned) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The plan of cell {{ $labels.cell }} is older than its arms or settings.
          description: >-
            Read the cell's warnings and the worker's log for a failed plan, and undo the change that caused
            it. If slotwise_job_backlog stays above 0, start more workers.

  - name: slotwise-service
    rules:
      - alert: SlotwiseStoreDown
        expr: count by (job) (slotwise_store_up == 0)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value }} replica(s) of {{ $labels.job }} get no answer from the store."
          description: >-
            Check that Redis is running and that the service reaches it. The service's log has the error,
            and the service recovers by itself once the store answers.

      - alert: SlotwiseStoreRefusesWrites
        expr: count by (job) (slotwise_store_writable == 0)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The store of {{ $labels.job }} refuses writes, so slots cannot be decided.
          description: >-
            Call GET /readyz, which names the cause. Then give the store more memory or disk, delete unused
            cells, or bring back the Redis replicas that --min-replicas asks for.

      - alert: SlotwiseNoWorker
        expr: max by (job) (slotwise_workers) == 0 unless max by (job) (slotwise_store_writable) == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: No worker of {{ $labels.job }} is running, so no cell gets a new plan.
          description: Start one with `slotwise worker`, or run `slotwise serve` without --no-worker.

      # A target counts as Slotwise if it gave our metrics in the last day, so the job may have any name.
      - alert: SlotwiseReplicaDown
        expr: up == 0 and on (job, instance) last_over_time(slotwise_store_up[1d])
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Prometheus cannot scrape {{ $labels.instance }} of {{ $labels.job }}.
          description: >-
            Check that `slotwise serve` is running there, and that Prometheus sends the present API key.
