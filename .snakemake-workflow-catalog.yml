# How the Snakemake workflow catalogue shows this workflow.
usage:
  mandatory-flags:
    desc: Install the gpenkf-nb package beside Snakemake first; the Snakefile imports it.
    flags:
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
