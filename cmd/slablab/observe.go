package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/slablab/slablab/analysis"
	"github.com/slablab/slablab/cmd/slablab/internal/display"
	"github.com/slablab/slablab/cmd/slablab/internal/metrics"
	"github.com/slablab/slablab/internal/remote/observing"
	"github.com/slablab/slablab/internal/remote/recording"
)

func init() { commands = append(commands, newObserveCommand) }

const (
	// observerHeapBytes is the part of the observer's 256 MiB that the Go heap should stay within.
	observerHeapBytes = 56 << 20
	// One processor reads the requests and one follows them. More would only let the collector take them from the server.
	observerProcessors = 2
)

type observeCommand struct {
	options     observing.Options
	endpoint    *endpointFlags
	duration    time.Duration
	metricsAddr string
}

func newObserveCommand() *cobra.Command {
	o := new(observeCommand)
	cmd := &cobra.Command{
		Use:   "observe --from HOST:PORT --out FOLDER",
		Short: "Measure what more or less memory would do, around the clock",
		Long: `Observe runs beside a server for hours or weeks. It feeds a sample of the keys
to small shadow caches, from a quarter to eight times the server's memory, and
checks the one at today's size against the server's counters all the time.

It writes nothing to the server, and stores neither values nor keys. Run
slablab advise on its folder at any time, even while it runs. Started again
with the same folder, it goes on where it left off.`,
		Example: `  sudo slablab observe --from 127.0.0.1:11211 --out cache1
  sudo slablab observe --from 127.0.0.1:11211 --out cache1 --metrics-addr 9151
  sudo slablab advise cache1`,
		Args: cobra.NoArgs,
		RunE: o.run,
	}
	flags := cmd.Flags()
	o.endpoint = addEndpointFlags(cmd, "from", fromUsage)
	flags.StringVar(&o.options.Dir, "out", "", "`folder` for the history and the shadows (default: one in "+defaultResults+")")
	flags.DurationVar(&o.duration, "duration", 0, "stop after this long (default: run until stopped)")
	flags.StringVar(&o.metricsAddr, "metrics-addr", "", "serve Prometheus metrics at `[HOST:]PORT`/metrics; without a host, on loopback only")
	flags.StringVar((*string)(&o.options.Via), "via", "", "see the requests by this `METHOD`: packets or watch (default: packets if possible)")
	flags.StringVar(&o.options.Interface, "interface", "", "with packets, listen on this network `INTERFACE`")
	_ = cmd.MarkFlagDirname("out") // it exists
	return cmd
}

func (o *observeCommand) run(cmd *cobra.Command, _ []string) (err error) {
	if o.options.Endpoint, err = o.endpoint.read(); err != nil {
		return err
	}
	switch {
	case o.options.Address == "":
		return errors.New("name a server with --from HOST:PORT")
	case o.duration < 0:
		return fmt.Errorf("--duration %v: give a time such as 24h, or leave it out to run until stopped", o.duration)
	case o.options.Dir == "":
		o.options.Dir = filepath.Join(defaultResults, recording.FolderName("observe-"+o.options.Address))
	}
	var listener net.Listener
	if o.metricsAddr != "" {
		if listener, err = net.Listen("tcp", onLoopback(o.metricsAddr)); err != nil {
			return fmt.Errorf("--metrics-addr: %w", err)
		}
		defer listener.Close() //nolint:errcheck // the process is ending
	}
	say := func(sentence string) {
		fmt.Fprintln(cmd.ErrOrStderr(), time.Now().Format(time.DateTime), display.Plain(sentence))
	}
	o.options.Notify = say
	session, err := observing.Start(cmd.Context(), o.options)
	if err != nil {
		return err
	}
	recording.Yield()
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(min(runtime.GOMAXPROCS(0), observerProcessors)))
	if os.Getenv("GOMEMLIMIT") == "" {
		defer debug.SetMemoryLimit(debug.SetMemoryLimit(observerHeapBytes))
	}
	say(fmt.Sprintf("Observing %s. For answers at any time, run: slablab advise %s", session.Source(), o.options.Dir))
	if listener != nil {
		defer serveObserverMetrics(listener, session.Status, say)()
	}
	ctx := cmd.Context()
	if o.duration > 0 {
		var stop context.CancelFunc
		ctx, stop = context.WithTimeout(ctx, o.duration)
		defer stop()
	}
	if err := session.Run(ctx); err != nil {
		return err
	}
	return o.showShadows(cmd)
}

// onLoopback gives an address that names no host the loopback address.
func onLoopback(address string) string {
	if port := strings.TrimPrefix(address, ":"); !strings.Contains(port, ":") {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return address
}

func serveObserverMetrics(listener net.Listener, status func() *analysis.ObserverStatus, say func(string)) (stop func()) {
	server := metrics.NewServer(metrics.Observer(status))
	say(fmt.Sprintf("Metrics are at http://%s/metrics", listener.Addr()))
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			say(fmt.Sprintf("The metrics are no longer served: %v.", err))
		}
	}()
	return func() { _ = server.Close() } // the process is ending
}

func (o *observeCommand) showShadows(cmd *cobra.Command) error {
	history, err := analysis.ReadHistory(o.options.Dir)
	if err != nil {
		return err
	}
	return show(cmd, false, nil, nil, func(screen display.Screen) {
		screen.Shadows(history.Figures().Shadows, history.MemoryBytes())
		fmt.Fprintln(screen.Out, "\nFor the causes and the remedies, run: slablab advise", display.Plain(o.options.Dir))
	})
}
