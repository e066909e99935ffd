//go:build !linux && !darwin

package main

import (
	"errors"

	"github.com/spf13/cobra"
)

func init() { commands = append(commands, newServeCommand) }

// newServeCommand keeps the server's flags, so that config files stay valid here.
func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a memcached-compatible cache (on Linux and macOS only)",
		RunE: func(*cobra.Command, []string) error {
			return errors.New("serve needs Linux or macOS; on Windows, run it under WSL")
		},
	}
	addLiveServerFlags(cmd)
	addRecordFlags(cmd)
	cmd.Flags().String("metrics-addr", "", "")
	return cmd
}
