package main

import (
	"os"
	"runtime/pprof"
	"time"

	"github.com/spf13/cobra"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/process"
)

func configFlag(command *cobra.Command) *string {
	return command.Flags().StringP("config", "c", "/etc/tollgate/tollgate.yaml", "the configuration `file`")
}

// configured makes a command that starts by loading the configuration.
func configured(use, short string, arguments int, run func(*cobra.Command, *config.Config, []string) error) *cobra.Command {
	command := &cobra.Command{Use: use, Short: short, Args: cobra.ExactArgs(arguments)}
	path := configFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		c, err := config.Load(*path)
		if err != nil {
			return err
		}
		return run(command, c, args)
	}
	return command
}

func runCommand() *cobra.Command {
	var profiles string
	command := configured("run", "Run the roles that the configuration has", 0, func(command *cobra.Command, c *config.Config, _ []string) error {
		if profiles != "" {
			stop, err := startProfile(profiles)
			if err != nil {
				return err
			}
			defer stop()
		}
		return process.Run(command.Context(), c)
	})
	command.Long = command.Short + ". SIGTERM stops the process: a lone gateway leaves its sessions forwarding\n" +
		"within their quota, and one in a cluster hands them over. SIGHUP reloads the configuration."
	command.Flags().StringVar(&profiles, "profile-dir", os.Getenv("TOLLGATE_PROFILE_DIR"), "write a CPU profile of the whole run into this `directory`")
	return command
}

func startProfile(dir string) (stop func(), err error) {
	file, err := os.CreateTemp(dir, "*.pprof")
	if err != nil {
		return nil, err
	}
	return func() {
		pprof.StopCPUProfile()
		_ = file.Close()
	}, pprof.StartCPUProfile(file)
}

func drainCommand() *cobra.Command {
	var patience time.Duration
	command := configured("drain", "End every session properly, detach from the kernel and stop", 0, func(command *cobra.Command, c *config.Config, _ []string) error {
		return process.Drain(command.Context(), c, patience)
	})
	command.Long = command.Short + ". A gateway that is running is asked to do it;\notherwise this command takes over its state and does it itself."
	command.Flags().DurationVar(&patience, "timeout", 30*time.Second, "how long to wait for the final reports to be answered")
	return command
}

func switchoverCommand() *cobra.Command {
	return configured("switchover", "Have the active process hand over to a standby", 0, func(command *cobra.Command, c *config.Config, _ []string) error {
		successor, err := process.Switchover(command.Context(), c)
		if err == nil {
			command.Printf("%q is active\n", successor)
		}
		return err
	})
}

func storeCommand() *cobra.Command {
	export := configured("export FILE", "Write the store to a file, whether or not its process is running", 1, func(command *cobra.Command, c *config.Config, args []string) error {
		count, err := process.Export(command.Context(), c, args[0])
		if err == nil {
			command.Printf("exported %d records\n", count)
		}
		return err
	})
	var replace bool
	load := configured("import FILE", "Fill the store from such a file, while no process uses it", 1, func(command *cobra.Command, c *config.Config, args []string) error {
		count, err := process.Import(command.Context(), c, args[0], replace)
		if err == nil {
			command.Printf("imported %d records\n", count)
		}
		return err
	})
	load.Flags().BoolVar(&replace, "replace", false, "discard what the store holds")
	return parent("store", "Back the store up, or move it between a disk and etcd", export, load)
}
