package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/slablab/slablab/analysis"
	"github.com/slablab/slablab/cmd/slablab/internal/display"
)

func init() { commands = append(commands, newReplayCommand) }

func newReplayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay TRACE... [memcached flags]",
		Short: "Predict what memcached would do with a trace",
		Long: `Replay plays a trace through the server in virtual time, and prints the miss
ratio, where the memory went, and what went wrong. Latency is modelled.`,
		Example: `  slablab replay cluster.csv.zst -m 1024 --warmup 10m
  slablab replay cluster.csv.zst -m 1024 -f 1.1 --out results/f1.1
  slablab replay prod.trace --start-from prod.snapshot -m 2048 --direct`,
		Args: needsTrace,
	}
	sf := addServerFlags(cmd)
	pf := addPlayFlags(cmd, "write the run's Arrow tables to this `folder`")
	seed := cmd.Flags().Uint64("seed", 1, "seed for the timing of the server's background work")
	events := cmd.Flags().Bool("events", false, "with --out, also write a row for each request and each departing item")

	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		options, err := pf.options(paths)
		if err != nil {
			return err
		}
		if *events && options.Out == "" {
			return errors.New("--events writes Arrow tables, so it needs --out FOLDER")
		}
		options.Events, options.Replay.Seed, options.Kept = *events, *seed, keptWords(cmd, sf)
		if options.Replay.Server, err = options.StartFrom.Config(sf.words()...); err != nil {
			return err
		}
		warnOfConfigs(cmd, options.Replay.Server)

		summary, err := withTrace(pf, paths, func(source analysis.Source, bar *display.Progress) (*analysis.Summary, error) {
			options.Progress = bar.Set
			return analysis.Run(cmd.Context(), source, options)
		})
		if err != nil {
			return err
		}
		return pf.show(summary, summary.Diagnoses, func(screen display.Screen) {
			screen.Replay(summary, options.Out)
		})
	}
	return cmd
}
