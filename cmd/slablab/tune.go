package main

import (
	"fmt"
	"slices"
	"strings"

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
memcached. It says so when nothing beats the defaults. Other memcached flags
that you give are kept.`,
		Example: `  slablab tune cluster.csv.zst -m 1024 --warmup 10m
  slablab tune cluster.csv.zst --target-miss-ratio 0.05`,
		Args: needsTrace,
	}
	sf := addServerFlags(cmd)
	bf := addBatchFlags(cmd, 3)
	target := cmd.Flags().Float64("target-miss-ratio", 0, "find the least -m at which this `share` of reads, such as 0.05, misses")

	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if cmd.Flags().Changed("target-miss-ratio") && !(*target > 0 && *target < 1) {
			return fmt.Errorf("--target-miss-ratio %v: give a share of the reads above 0 and below 1, such as 0.05 for 5%%", *target)
		}
		config, err := sf.config()
		if err != nil {
			return err
		}
		options := analysis.TuneOptions{TargetMissRatio: *target}
		if options.BatchOptions, err = bf.options(paths, append(config.Flags(), givenWords(cmd, "target-miss-ratio")...)); err != nil {
			return err
		}
		options.Replay.Server = config
		warnOfConfigs(cmd, config)
		if slices.ContainsFunc(config.Flags(), isSearched) {
			warnf(cmd, "tune chooses -f, -n and the classes itself, for memcached's own rebalancer; to judge the ones given, use replay or sweep")
		}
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

func isSearched(word string) bool {
	return word == "-f" || word == "-n" || word == "--rebalancer" || strings.Contains(word, "slab_sizes") || strings.Contains(word, "slab_chunk_max")
}
