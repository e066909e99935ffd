package main

import (
	"github.com/spf13/cobra"

	"github.com/slablab/slablab/cmd/slablab/internal/display"
	"github.com/slablab/slablab/traces"
	"github.com/slablab/slablab/traces/stats"
)

func newTraceStatsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "stats TRACE...",
		Short:   "Describe a trace: operations, rate, sizes, TTLs and working set",
		Example: "  slablab trace stats cluster52.csv.zst --limit 10M",
		Args:    cobra.MinimumNArgs(1),
	}
	input := addTraceFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		file, err := input.open(paths)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }() // only read
		collector := stats.NewCollector()
		err = eachTraceBatch(cmd.Context(), cmd, file, func(int64) float64 { return file.Progress() }, func(batch []traces.Request) error {
			collector.Add(batch)
			return nil
		})
		if err != nil {
			return err
		}
		summary := collector.Summary(file.Info())
		for _, warning := range summary.Warnings {
			warnf(cmd, "%s", warning)
		}
		if *asJSON {
			return printJSON(cmd, summary)
		}
		return display.TraceStats(cmd.OutOrStdout(), &summary)
	}
	return cmd
}
