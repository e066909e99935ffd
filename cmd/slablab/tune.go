package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/slablab/slablab/analysis"
	"github.com/slablab/slablab/cmd/slablab/internal/display"
)

func init() { commands = append(commands, newTuneCommand) }

func newTuneCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "tune TRACE... -m MiB",
		Short: "Find the slab classes that miss least, or the least memory for a miss ratio",
		Long: `Tune searches -f, -n, slab_chunk_max and explicit slab_sizes on the first 70% of a
trace, confirms the winner on the rest, and ends in a command line for
memcached. Give the flags that you run today, or --start-from: it compares with
those classes, says so when nothing beats them, and keeps your other flags.
On a long trace it works from samples of the keys, and says which.`,
		Example: `  slablab tune cluster.csv.zst -m 1024 --warmup 10m
  slablab tune cluster.csv.zst --target-miss-ratio 0.05`,
		Args: needsTrace,
	}
	sf := addServerFlags(cmd)
	bf := addBatchFlags(cmd, 3)
	target := cmd.Flags().Float64("target-miss-ratio", 0, "find the least -m at which this `share` of reads, such as 0.05, misses")
	exact := cmd.Flags().Bool("exact", false, "sample nothing and confirm with every seed, however long the trace")

	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if cmd.Flags().Changed("target-miss-ratio") && !(*target > 0 && *target < 1) {
			return fmt.Errorf("--target-miss-ratio %v: give a share of the reads above 0 and below 1, such as 0.05 for 5%%", *target)
		}
		options := analysis.TuneOptions{TargetMissRatio: *target, Exact: *exact}
		words := slices.Concat(sf.words(), keptWords(cmd, sf))
		var err error
		if options.BatchOptions, err = bf.options(paths, slices.Concat(words, givenWords(cmd, "target-miss-ratio", "exact"))); err != nil {
			return err
		}
		if options.Replay.Server, err = options.StartFrom.Config(words...); err != nil {
			return err
		}
		warnOfConfigs(cmd, options.Replay.Server)
		tuning, err := withTrace(bf.playFlags, paths, func(source analysis.Source, bar *display.Progress) (*analysis.Tuning, error) {
			options.Progress, options.Notify = bar.Set, bar.Say
			return analysis.Tune(cmd.Context(), source, options)
		})
		if err != nil {
			return err
		}
		return bf.show(tuning, tuning.Diagnoses, func(screen display.Screen) { screen.Tuning(tuning, bf.reportPath()) })
	}
	return cmd
}
