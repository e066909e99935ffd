package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/slablab/slablab/cmd/slablab/internal/display"
	"github.com/slablab/slablab/internal/base/outfile"
	"github.com/slablab/slablab/internal/calibrate"
	"github.com/slablab/slablab/internal/peer"
	"github.com/slablab/slablab/sim"
)

const maxCalibration = 10 * time.Minute

func init() { commands = append(commands, newCalibrateCommand) }

// calibrateCommand holds the flags of slablab calibrate.
type calibrateCommand struct {
	options        calibrate.Options
	memcached, out string
	json           bool
}

func newCalibrateCommand() *cobra.Command {
	c := new(calibrateCommand)
	cmd := &cobra.Command{
		Use:   "calibrate",
		Short: "Fit the latency model to a live server",
		Long: `Calibrate measures a live server and saves a profile for --latency-profile. It
starts slablab serve on loopback, unless you name a memcached to start or a
running server to write to. Run it while the machine is otherwise idle.`,
		Example: `  slablab calibrate --memcached /usr/bin/memcached --out here.json
  slablab replay cluster.csv.zst -m 1024 --latency-profile here.json`,
		Args: cobra.NoArgs,
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.StringVarP(&c.out, "out", "o", "latency-profile.json", "save the profile in this `file`")
	flags.StringVar(&c.memcached, "memcached", "", "start and measure this `program` instead of slablab serve")
	flags.StringVar(&c.options.Address, "against", "", "measure, and write to, the running server at `HOST:PORT`")
	flags.DurationVar(&c.options.Duration, "duration", calibrate.DefaultDuration, "how long to measure")
	flags.BoolVar(&c.options.Force, "force", false, "replace --out, and write to a server that holds items")
	flags.BoolVar(&c.json, "json", false, "print the profile as JSON and no table")
	return cmd
}

func (c *calibrateCommand) run(cmd *cobra.Command, _ []string) error {
	if err := c.check(cmd); err != nil {
		return err
	}
	// Made first, so that a folder that cannot be written to wastes no measurement.
	draft, err := outfile.Create(c.out, c.options.Force)
	if err != nil {
		return err
	}
	defer draft.Abort()

	result, err := c.measure(cmd)
	if err != nil {
		return err
	}
	for _, warning := range result.Warnings {
		warnf(cmd, "%s", warning)
	}
	if err := c.save(draft, result.Profile); err != nil {
		return fmt.Errorf("cannot write %s: %w", c.out, err)
	}
	if c.json {
		return printJSON(cmd, result.Profile)
	}
	out := &display.CheckedWriter{Writer: cmd.OutOrStdout()}
	display.Screen{Out: out, Err: cmd.ErrOrStderr()}.Profile(result.Profile, c.out)
	return out.Err
}

func (c *calibrateCommand) check(cmd *cobra.Command) error {
	switch o := &c.options; {
	case cmd.Flags().Changed("against") && o.Address == "":
		return errors.New("--against is empty: give HOST:PORT, or leave it out")
	case o.Address != "" && c.memcached != "":
		return errors.New("--against names a running server and --memcached one to start: give one of them")
	case o.Duration < calibrate.MinDuration || o.Duration > maxCalibration:
		return fmt.Errorf("--duration %v: give from %v to %v", o.Duration, calibrate.MinDuration, maxCalibration)
	}
	return c.checkOut()
}

func (c *calibrateCommand) checkOut() error {
	switch info, err := os.Stat(c.out); {
	case errors.Is(err, fs.ErrNotExist) && c.out != "":
		return nil
	case err != nil || !info.Mode().IsRegular():
		return fmt.Errorf("--out %q is not the name of a file", c.out)
	case !c.options.Force:
		return fmt.Errorf("%s exists; choose another --out, or add --force to replace it", c.out)
	}
	return nil
}

func (c *calibrateCommand) measure(cmd *cobra.Command) (*calibrate.Result, error) {
	o, where := c.options, "already running, measured from"
	if o.Address == "" {
		server, err := c.startServer(cmd)
		if err != nil {
			return nil, err
		}
		defer server.Stop()
		o.Address, where = server.Address, "over loopback on"
	}
	bar := display.NewProgress(cmd.ErrOrStderr())
	defer bar.Clear()
	o.Progress = func(done float64) { bar.Set("measuring", done) }
	result, err := calibrate.Run(cmd.Context(), o)
	if err != nil {
		return nil, err
	}
	result.Profile.Description = fmt.Sprintf(
		"Fitted by slablab calibrate to %s, %s %s/%s with %d CPUs. The worker's costs are a least-squares fit to its CPU time, %.0f%% off at worst; network and jitter are the rest of a lone get's latency.",
		result.Server, where, runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), 100*result.FitError)
	return result, nil
}

func (c *calibrateCommand) startServer(cmd *cobra.Command) (*peer.Server, error) {
	if c.memcached != "" {
		return peer.Start(cmd.Context(), c.memcached, "-t", "1")
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	// The user's settings for serve, such as a recording, are not for this server.
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "SLABLAB_") {
			err = cmp.Or(err, os.Unsetenv(name))
		}
	}
	if err != nil {
		return nil, err
	}
	return peer.Start(cmd.Context(), self, "serve", "-t", "1")
}

func (c *calibrateCommand) save(draft *outfile.File, profile *sim.Profile) error {
	encoder := json.NewEncoder(draft)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(profile); err != nil {
		return err
	}
	return draft.Commit()
}
