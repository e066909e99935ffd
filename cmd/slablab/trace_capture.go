package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/slablab/slablab/traces"
)

func newTraceCaptureCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "capture --from HOST:PORT --out FILE",
		Short: "Record a trace from a running memcached",
		Long: `Record a trace from an unmodified memcached, through its watch command, until
Ctrl-C or for --duration. Nothing is written to the cache, and values are never seen.

The log shows incr, decr, touch, gat and some deletes as plain gets, and a busy
server drops lines from it; both are reported. A packet capture (tcpdump -w) has
neither fault, and every command reads one as a trace.`,
		Example: "  slablab trace capture --from 127.0.0.1:11211 --duration 10m --anonymize -o cache.trace",
		Args:    cobra.NoArgs,
	}
	address := cmd.Flags().String("from", "", "the server's `ADDRESS`: HOST:PORT, or the path of a Unix socket")
	var duration time.Duration
	cmd.Flags().Var((*secondsFlag)(&duration), "duration", "stop after this long (default: at Ctrl-C)")
	output, anonymize := addTraceOutputFlags(cmd), addAnonymizeFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if *address == "" {
			return errors.New("name the server with --from HOST:PORT")
		}
		if output.options.Anonymize, err = anonymize.anonymization(); err != nil {
			return err
		}
		writer, err := output.create("watch")
		if err != nil {
			return err
		}
		defer writer.Abort()
		ctx, stop := context.WithCancel(cmd.Context())
		defer stop()
		file, err := traces.Capture(ctx, *address)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }() // only read
		if duration > 0 {
			defer time.AfterFunc(duration, stop).Stop()
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "Watching %s; Ctrl-C stops and saves the trace.\n", *address)
		// Ctrl-C ends the log; what has been seen is still to be written.
		return output.save(context.WithoutCancel(ctx), writer, file, nil)
	}
	return cmd
}
