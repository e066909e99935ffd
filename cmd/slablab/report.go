package main

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/slablab/slablab/analysis"
)

func init() { commands = append(commands, newReportCommand) }

func newReportCommand() *cobra.Command {
	var out string
	var force bool
	cmd := &cobra.Command{
		Use:   "report DIR...",
		Short: "Turn results into one HTML file that works offline",
		Long: `Turn results into one HTML file that works offline, and print its path.

DIR is the --out of a replay, serve, sweep or tune. Several folders are shown
side by side, a sweep or a tuning by its best run.`,
		Example: `  slablab report out/run
  slablab report out/before out/after --out upgrade.html`,
		Args: func(_ *cobra.Command, dirs []string) error {
			if len(dirs) == 0 {
				return errors.New("report needs a folder of results: the --out of a replay, serve, sweep or tune")
			}
			return nil
		},
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
		RunE: func(cmd *cobra.Command, dirs []string) error {
			switch {
			case out == "-":
				return analysis.Report(cmd.OutOrStdout(), dirs...)
			case out == "" && len(dirs) == 1:
				out = filepath.Join(dirs[0], analysis.ReportFile)
			case out == "":
				out = analysis.ReportFile
			}
			if err := analysis.WriteReport(out, force, dirs...); err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), out)
			return nil
		},
	}
	cmd.Flags().StringVar(&out, "out", "", "write to this `FILE`, or - for standard output (default DIR/report.html, or ./report.html for several)")
	cmd.Flags().BoolVar(&force, "force", false, "replace the file if it exists")
	return cmd
}
